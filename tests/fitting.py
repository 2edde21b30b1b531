import pylina


def lina(model, data, **options):
    """A fit that needs no R."""
    return pylina.lina(model, data, engine="native", **options)
