"""Checks that a library exports its public headers' functions and nothing else.

Usage: check_exports.py LIBRARY HEADER...
"""

import re
import subprocess
import sys
from pathlib import Path

library, *headers = sys.argv[1:]
text = "\n".join(Path(header).read_text() for header in headers)
text = re.sub(r"//.*|/\*(.|\n)*?\*/|#define.*", "", text)
classes = set(re.findall(r"class TALUS_EXPORT (\w+)", text))
functions = set(re.findall(r"(?<!class )TALUS_EXPORT [^;{(]*?(\w+)\(", text))
if any(header.endswith("/talus.h") for header in headers):
    # For RocksDB's build and for libtalus_preload.so, not for users.
    functions |= {"talus_register_objects", "talus_preload_hooks"}

symbols = subprocess.check_output(
    ["nm", "--dynamic", "--defined-only", "--demangle", "--just-symbols", library], text=True
).splitlines()
names = {re.sub(r"^talus::(internal::)?|[(\[].*", "", symbol) for symbol in symbols}


def is_public(name):
    owner, _, member = name.rpartition("::")
    return owner in classes and f"{member}(" in text if owner else name in functions


leaked = sorted(name for name in names if not is_public(name))
missing = sorted((functions | classes) - {name.split("::")[0] for name in names})
if leaked or missing or not names:
    sys.exit(f"{library}: exported but not public: {leaked}; public but not exported: {missing}")
print(f"{len(names)} public names")
