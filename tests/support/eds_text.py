"""Small device descriptions for tests, from one row for each object."""


def eds_text(rows, head=""):
    """A row is `name type access default [Key=value ...]`, with "_" for no default. ";" also ends a row.

    A record gets its own section, and a sub-index 0 with no value if it has no row for one.
    """
    sections = {}
    for row in filter(str.strip, rows.replace(";", "\n").splitlines()):
        name, data_type, access, default, *more = row.split()
        index, _, sub = name.partition("sub")
        if sub:
            sections.setdefault(index, ["ObjectType=9"])
            sections.setdefault(f"{index}sub0", ["DataType=5", "AccessType=ro"])
        keys = {"DataType": f"0x{data_type}", "AccessType": access, "DefaultValue": default.strip("_")}
        keys |= {"PDOMapping": int(index >= "2"), **dict(pair.split("=") for pair in more)}
        sections[name] = [f"{key}={value}" for key, value in keys.items()]
    return head + "".join(
        "\n".join([f"[{name}]", f"ParameterName=Object {name}", *lines, ""])
        for name, lines in sections.items()
    )
