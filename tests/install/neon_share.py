"""Checks that the arithmetic of each hot kernel is NEON code, in a build for 64-bit Arm.

Usage: neon_share.py LIBRARY.a SOURCE_FOLDER
A hot kernel is a function that the source marks VECTORISED. Its scalar instructions set its loops
up and finish their last few elements, so a short kernel has a low share even
if its loop is NEON.
"""

import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

ARITHMETIC = re.compile(
    r"\t(?:fadd|fsub|fn?mul|fml[as]|fn?madd|fn?msub|fdiv|fcm\w+|fmax\w*)\t([vsd])\d+(?:\.(\d))?"
)
LEAST_SHARE = 0.9
# It picks each factor by an index, so it is scalar on any processor.
GATHERS = {"add_products"}

library, folder = sys.argv[1:]
source = "".join(path.read_text() for path in Path(folder).rglob("*.[ch]*"))
hot = set(re.findall(r"(?m)^\s*VECTORISED\s[^(;]*?(\w+)\(", source))
listing = subprocess.check_output(["aarch64-linux-gnu-objdump", "-dC", library], text=True)
in_vectors, in_all = Counter(), Counter()
for name, body in re.findall(r"(?ms)^\w+ <(.*?)>:$(.*?)^$", listing + "\n"):
    name = re.search(r"(\w*)(?:<.*>)?(?:\(|$)", name.replace("(anonymous namespace)", ""))[1]
    for _, lanes in ARITHMETIC.findall(body) if name in hot else ():
        in_vectors[name] += int(lanes or 0)
        in_all[name] += int(lanes or 1)

shares = {name: in_vectors[name] / in_all[name] for name in in_all}
for name in sorted(shares, key=shares.get):
    print(f"{shares[name]:5.0%} of {in_all[name]:5} lanes  {name}")
print(f"{in_vectors.total() / in_all.total():.1%} of the lanes in {len(shares)} kernels are NEON")
print("Without arithmetic of their own:", *sorted(hot - set(shares)))
scalar = {name for name, share in shares.items() if not share} - GATHERS
assert not scalar, f"these have no NEON arithmetic: {scalar}"
assert len(shares) > len(hot) / 2 and in_vectors.total() > LEAST_SHARE * in_all.total()
