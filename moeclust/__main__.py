"""``python -m moeclust compile`` compiles every kernel ahead, as when an image is built."""

import sys

from .errors import FitError
from .fitting.warmup import warm_up_all

if __name__ == "__main__":
    if sys.argv[1:] != ["compile"]:
        sys.exit("usage: python -m moeclust compile")
    try:
        print(f"The kernels are compiled, in {warm_up_all()}")
    except FitError as error:
        sys.exit(str(error))
