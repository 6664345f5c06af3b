"""The reference tables of the manual, made from the tables that the code reads."""

import csv

from fitswcs_ext._header.keywords import KEYWORDS
from fitswcs_ext._units import real_vocabulary, vocabulary


def code(names):
    return ", ".join(f"``{name}``" for name in names)


def units():
    yield "Unit", "Meaning", "Value", "Prefixes", "Source"
    for name, unit in vocabulary.UNITS.items():
        factors = [base if n == 1 else f"{base}{n}" for base, n in unit.of.items()]
        if factors and unit.factor != "1":
            factors.insert(0, unit.factor)
        value = " ".join(factors)
        yield code([name]), unit.meaning, value, unit.prefixes, unit.source


def aliases():
    yield "Unit", "Also written"
    found = {name: list(others) for name, others in vocabulary.ALIASES.items()}
    for short, name in vocabulary.SHORT_NAMES.items():
        found.setdefault(name, []).insert(0, short)
    for name in sorted(found, key=str.lower):
        yield code([name]), code(found[name])


def long_names():
    yield "Unit", "Names"
    for name in sorted(real_vocabulary.NAMES, key=str.lower):
        yield code([name]), ", ".join(real_vocabulary.NAMES[name])


def keywords():
    def spellings(templates):
        standard, _, slips = (part.split() for part in templates.partition("|"))
        return f"{code(standard)} ({code(slips)})" if slips else code(standard)

    yield "Type", "Image", "Array column", "Pixel list"
    kinds = {str: "text", float: "number", int: "integer", list: "array"}
    for keyword in KEYWORDS.values():
        forms = keyword.image, keyword.array, keyword.pixel
        yield kinds[keyword.type], *map(spellings, forms)


def write_tables(folder):
    folder.mkdir(exist_ok=True)
    for table in (units, aliases, long_names, keywords):
        path = folder / f"{table.__name__}.csv"
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(table())
