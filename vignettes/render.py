"""Render the vignettes to Markdown, with their output and figures: ``render.py [FOLDER]``."""

import contextlib
import io
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

HERE = Path(__file__).parent
VIGNETTES = ["quickstart", "co2", "ais", "lesson"]


def render(name, folder):
    """Run one script's cells in order, and write ``name.md`` and its figures."""
    parts, scope, figures = [], {"__name__": "__main__"}, 0
    _, *cells = re.split(r"^# %%", (HERE / f"{name}.py").read_text(), flags=re.MULTILINE)
    for cell in cells:
        kind, body = cell.split("\n", 1)
        if "[markdown]" in kind:
            parts.append(re.sub(r"^# ?", "", body, flags=re.MULTILINE).strip())
            continue
        code = body.replace("plt.show()", "").strip()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, f"{name}.py", "exec"), scope)
        parts.append(f"```python\n{code}\n```")
        if printed.getvalue():
            parts.append(f"```text\n{printed.getvalue().rstrip()}\n```")
        for number in plt.get_fignums():
            figures += 1
            plt.figure(number).savefig(folder / f"{name}_{figures}.png", dpi=90)
            parts.append(f"![Figure {figures}]({name}_{figures}.png)")
        plt.close("all")
    (folder / f"{name}.md").write_text("\n\n".join(parts) + "\n")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    folder = Path(sys.argv[1]) if sys.argv[1:] else HERE / "rendered"
    folder.mkdir(exist_ok=True)
    for name in VIGNETTES:
        render(name, folder)
