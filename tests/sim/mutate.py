"""mutate.py SOURCE OUTPUT OLD NEW: copies a source file with one safeguard taken out."""

import re
import sys
from pathlib import Path

source, output, old, new = sys.argv[1:]
pattern = r"\s+".join(map(re.escape, old.split()))
text, count = re.subn(pattern, new, Path(source).read_text())
if count != 1:
    sys.exit(f"{source} has '{old}' {count} times, not once: update tests/sim/meson.build")
Path(output).write_text(text)
