"""YAML that reads back as it was written.

PyYAML quotes by the rules of YAML 1.1, under which 08 and 1e3 are text. Our reader takes those
for numbers, and `oN` for a switch.
"""

import re

import yaml

_NOT_PLAIN_TEXT = re.compile(r"[-+.0-9].*|on|off|yes|no|true|false|null|~|", re.IGNORECASE)


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        quoted = _NOT_PLAIN_TEXT.fullmatch(text) or not text.isprintable()
        return self.represent_scalar("tag:yaml.org,2002:str", text, '"' if quoted else None)


_Dumper.add_representer(str, _Dumper.represent_text)


def as_yaml(data: object) -> str:
    text = yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
    return text.replace("\xa0", "\\_")  # The reader takes a bare no-break space for a space.
