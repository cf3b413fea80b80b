"""Where the programs under test are. $MESHPLANE_BUILD names the build folder."""

import os
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("MESHPLANE_BUILD", SOURCE / "build")).resolve()
SANITIZED = "ASAN_OPTIONS" in os.environ

MESHPLANE = BUILD / "bin" / "meshplane"
MESHCTL = BUILD / "bin" / "meshctl"
LIBRARY = BUILD / "lib" / "libmeshplane.so"
HEADERS = BUILD / "include"
EXAMPLE_KINDS = BUILD / "lib" / "meshplane"
EXAMPLE_GRAPHS = BUILD / "share" / "meshplane"
GRAPH_LIBRARY = BUILD / "lib" / "libmeshgraph.so"

# What only the tests need is not installed.
TEST_KINDS = BUILD / "tests" / "system" / "kinds"
LAUNCH = BUILD / "tests" / "system" / "launch"
LIBRARY_USER = BUILD / "tests" / "system" / "library_user"
STORE_TAP = BUILD / "tests" / "system" / "store_tap"
