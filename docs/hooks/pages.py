"""MkDocs hooks: pages from files outside this folder, and mathematics that needs no script."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from nbconvert import MarkdownExporter
from traitlets.config import Config

ROOT = Path(__file__).parents[2]
BORROWED = {"index.md": "README.md", "contributing.md": "CONTRIBUTING.md"}
# Links that work in the repository, and where they lead in the site.
MOVED = {
    r"\]\(docs/": "](",
    r"\]\(CONTRIBUTING.md": "](contributing.md",
    r"\]\(notebooks\)": "](notebooks/1-senate.md)",
    r"\]\(\.\./((?:\.\./)?notebooks/[\w-]+)\.ipynb": r"](\1.md",
    r"\]\(\.\./(examples/\w+)\.py": r"](\1.txt",
    r"\]\(\.\./docs/": "](../",
}


def on_files(files, config):
    def add(name, content):
        files.append(File.generated(config, name, content=content))

    for name, source in BORROWED.items():
        add(name, (ROOT / source).read_text(encoding="utf-8"))
    for path in ROOT.glob("examples/*.py"):
        add(f"examples/{path.stem}.txt", path.read_bytes())
    settings = Config({"NbConvertBase": {"display_data_priority": ["image/png", "text/plain"]}})
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        text, made = MarkdownExporter(settings).from_filename(path, {"unique_key": path.stem})
        add(f"notebooks/{path.stem}.md", re.sub(r"\n( *\n){2,}(?=    )", "\n\n", text))
        for name, image in made["outputs"].items():
            add(f"notebooks/{name}", image)


def on_page_markdown(markdown, **_):
    for link, moved in MOVED.items():
        markdown = re.sub(link, moved, markdown)
    return markdown


def on_page_content(content, **_):
    def mathml(found):
        tag, display = found[1], "block" if found[1] == "div" else "inline"
        return f'<{tag} class="math">{convert(html.unescape(found[2]), display=display)}</{tag}>'

    return re.sub(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content)
