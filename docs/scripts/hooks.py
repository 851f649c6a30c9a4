"""MkDocs hooks. A page may link to a file or a folder outside `docs/`, and the site then gets a listing of it.

So `../examples/own_rule.py` works both in a checkout and on the site.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[2]
LINK_OUT_OF_DOCS = re.compile(r"\]\(\.\./([^)#]+?)/?\)")
LANGUAGES = {".py": "python", ".toml": "toml", ".m": "matlab", ".yml": "yaml", ".cff": "yaml"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    targets = {name for page in files.documentation_pages() for name in LINK_OUT_OF_DOCS.findall(page.content_string)}
    # MkDocs itself reports a link to what does not exist.
    for name in sorted(name for name in targets if (ROOT / name).exists()):
        content = (ROOT / name).read_bytes() if is_download(name) else listing(name)
        files.append(File.generated(config, site_path(name), content=content, inclusion=InclusionLevel.NOT_IN_NAV))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    return LINK_OUT_OF_DOCS.sub(lambda link: f"]({site_path(link[1])})", markdown)


def is_download(name: str) -> bool:
    return name.endswith(".ipynb")


def site_path(name: str) -> str:
    return f"source/{name}" if is_download(name) else f"source/{name}.md"


def listing(name: str) -> str:
    """A page with the text of a file, or of each source file in a folder."""
    path = ROOT / name
    if path.is_file():
        body = code_block(path)
    else:
        sources = sorted(file for file in path.iterdir() if file.suffix in LANGUAGES)
        body = "\n".join(f"## `{file.name}`\n\n{code_block(file)}" for file in sources)
    return f"---\ntitle: {name}\nsearch:\n  exclude: true\n---\n\n# `{name}`\n\n{body}"


def code_block(path: Path) -> str:
    return f"````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text(encoding='utf-8')}````\n"
