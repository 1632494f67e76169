"""Make the manual's pictures again, by running the examples that draw them: `make pictures`.

python scripts/pictures.py [PAGE ...]
"""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from browser import NAMES, QUIET  # noqa: E402
from pages import PAGES, PICTURE, run_page  # noqa: E402


def chromium() -> str:
    program = next(filter(None, map(shutil.which, NAMES)), None)
    return program or sys.exit(
        "The picture of a report needs Chromium. Install it: apt install chromium."
    )


def drawn(source: Path) -> Path:
    """The picture itself, that of a demo, or the top of a report."""
    if source.suffix == ".py":
        subprocess.run([sys.executable, ROOT / source], check=True, stdout=subprocess.DEVNULL)
        return Path("output", source.stem, f"{source.stem}.png")
    if source.suffix == ".html":
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET)
            page = browser.new_page(viewport={"width": 1000, "height": 700}, offline=True)
            page.goto(source.resolve().as_uri())
            page.screenshot(path=(source := source.with_suffix(".png")))
    return source


def main(names: list[str]) -> None:
    if unknown := set(names) - {page.name for page in PAGES}:
        sys.exit(f"There is no page {', '.join(unknown)}. Give a name such as index.md.")
    for page in PAGES:
        text = page.read_text("utf-8")
        pictures = [(source, target) for source, target in PICTURE.findall(text) if source]
        if not pictures or (names and page.name not in names):
            continue
        print(f"Drawing the pictures of {page.name}", flush=True)
        with TemporaryDirectory() as folder, chdir(folder):
            run_page(text)
            for source, target in pictures:
                # With a palette they are a third of the size.
                image = Image.open(drawn(Path(source))).convert("RGB")
                image.quantize(dither=Image.Dither.NONE).save(page.parent / target, optimize=True)


if __name__ == "__main__":
    main(sys.argv[1:])
