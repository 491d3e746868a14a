"""Makes the sidebar from the lists in index.md, so that no page needs a directive that only Sphinx can read."""

import re

SECTION = re.compile(r"^## (.+)\n((?:(?!## ).*\n)*)", re.MULTILINE)
LISTED_PAGE = re.compile(r"^- \[(.+?)\]\((\S+)\.md\)", re.MULTILINE)


def toctree(entries: list[str], caption: str = "") -> str:
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *entries, "```", ""])


def add_sidebar(app, page: str, source: list[str]) -> None:
    if page != app.config.root_doc:
        return
    index = source[0]
    for caption, section in SECTION.findall(index):
        entries = [f"{title} <{target}>" for title, target in LISTED_PAGE.findall(section)]
        if entries:
            source[0] += toctree(entries, caption)
    listed = {page} | {target for _, target in LISTED_PAGE.findall(index)}
    others = sorted(name for name in app.env.found_docs - listed if not name.startswith("generated/"))
    if others:
        source[0] += toctree(others, "More")


def setup(app) -> None:
    app.connect("source-read", add_sidebar)
    # A page may have been added since the last build, which does not change index.md.
    app.connect("env-get-outdated", lambda app, *_: [app.config.root_doc])
