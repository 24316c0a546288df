"""The pages of the manual that use JAX or PyTorch."""

from pages import ROOT, blocks, needs_frameworks, run_blocks


def test_the_pages_that_use_a_framework(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pages = map(blocks, (ROOT / "docs").glob("*.md"))
    pages = [page for page in pages if any(map(needs_frameworks, page))]
    assert pages
    for page in pages:
        run_blocks(page, capsys)
