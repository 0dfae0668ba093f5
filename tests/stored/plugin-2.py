def rate(data, scenario):
    events = data["event"].sum()
    return {"rate": {"estimate": events / data["time"].sum(), "se": events**0.5 / data["time"].sum()}}
