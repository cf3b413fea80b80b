"""Writes a dictionary as a config file."""

import json


def _assignments(table):
    # JSON's scalars and arrays are TOML's too.
    return [f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()]


def write_config(path, config):
    plain, sections = {}, []
    for key, value in config.items():
        if isinstance(value, dict):
            sections += [f"[{key}]", *_assignments(value)]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for table in value:
                sections += [f"[[{key}]]", *_assignments(table)]
        else:
            plain[key] = value
    path.write_text("\n".join(_assignments(plain) + sections) + "\n")
    return path
