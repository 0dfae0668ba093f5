import click


@click.command()
def predict():
    pass
