"""The names by which a DSREF card may refer to an extension."""

from collections.abc import Mapping


def extension_names(header: Mapping[str, object]) -> list[str]:
    """In upper case, the most specific first.

    CIAO calls the table with EXTNAME = GTI and EXTVER = 7 ``GTI7``.
    """
    own, name = (
        str(header.get(keyword) or "").strip().upper()
        for keyword in ("HDUNAME", "EXTNAME")
    )
    version = header.get("EXTVER", 1)
    versioned = f"{name}{version}" if name else ""
    names = [own, name, versioned] if version == 1 else [own, versioned, name]
    return [one for one in names if one]
