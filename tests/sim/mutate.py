"""mutate.py SOURCE OUTPUT (OLD NEW)...: copies a source file with one safeguard taken out."""

import re
import sys
from pathlib import Path

source, output, *edits = sys.argv[1:]
text = Path(source).read_text()
for old, new in zip(edits[::2], edits[1::2]):
    text, count = re.subn(r"\s+".join(map(re.escape, old.split())), new, text)
    if count != 1:
        sys.exit(f"{source} has '{old}' {count} times, not once: update tests/sim/meson.build")
Path(output).write_text(text)
