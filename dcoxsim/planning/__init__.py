"""How many replicates and how many subjects: loops that run a study and read its measures."""
