"""`plantwatch fetch`, with a server on loopback as the publisher of a made-up set."""

import hashlib
import tarfile
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from plantwatch.models.core.errors import PlantwatchError
from plantwatch.sources.public import catalogue, local_copies
from tests.projects import plantwatch

FILES = {"labels.csv": b"a,b\n1,2\n", "test/A.npy": b"\0one\r\n", "train/A.npy": b"\0two"}


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The folder that is served, its address, and the paths that were asked for."""
    folder, asked = tmp_path / "site", []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    folder.mkdir()
    (folder / "labels.csv").write_bytes(FILES["labels.csv"].replace(b"\n", b"\r\n"))
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        archive.writestr("../stray", "never written")
        for path in ("test/A.npy", "train/A.npy"):
            archive.writestr(f"data/data/{path}", FILES[path])
    hashes = {path: hashlib.sha256(content).hexdigest() for path, content in FILES.items()}
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        publisher = catalogue.Publisher("made up", url, {".npy": f"{url}/all.zip"})
        monkeypatch.setitem(catalogue.PUBLISHERS, "nab", publisher)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(local_copies, "hashes_of", lambda _: hashes)
        Thread(target=server.serve_forever, args=[0.01]).start()
        yield folder, url, asked
        server.shutdown()


def files_in(folder):
    return {str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file()}


def test_files_and_archives_arrive_once_and_a_damaged_file_again(site, tmp_path):
    said, _ = plantwatch(tmp_path, "fetch", "nab", "--data", "sets")
    assert "3 files downloaded. Credit: made up." in said
    assert files_in(tmp_path / "sets") == {f"nab/{path}" for path in FILES}
    assert (tmp_path / "sets/nab/train/A.npy").read_bytes() == FILES["train/A.npy"]
    (tmp_path / "sets/nab/labels.csv").write_text("cut sh")
    assert "1 file downloaded" in plantwatch(tmp_path, "fetch", "nab", "--data", "sets")[0]
    assert site[2] == ["/labels.csv", "/all.zip", "/labels.csv"]


@pytest.mark.parametrize(
    ("name", "content", "cause", "kept"),
    [
        ("labels.csv", "a,b\n1,3\n", "its hash differs", set()),
        (
            "all.zip",
            "<html>Please log in</html>",
            "is not a zip file that holds test/A.npy",
            {"nab/labels.csv"},
        ),
        ("all.zip", None, "cannot be downloaded: File not found", {"nab/labels.csv"}),
    ],
)
def test_what_is_wrong_is_named_and_not_kept(site, tmp_path, name, content, cause, kept):
    (site[0] / name).unlink()
    if content:
        (site[0] / name).write_text(content)
    assert cause in plantwatch(tmp_path, "fetch", "nab", "--data", "sets", status=2)[1]
    assert files_in(tmp_path / "sets") == kept


def test_a_fetched_folder_serves_as_a_mirror(site, tmp_path):
    folder, url, asked = site
    plantwatch(tmp_path, "fetch", "nab", "--data", folder / "copy")
    plantwatch(tmp_path, "fetch", "nab", "--data", "sets", "--mirror", f"{url}/copy/")
    assert asked[2:] == [f"/copy/nab/{path}" for path in FILES]


def test_a_set_is_found_in_an_archive_and_a_missing_one_names_the_cure(site, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with pytest.raises(PlantwatchError, match="Run `plantwatch fetch nab`"):
        local_copies.find("nab", tmp_path)
    plantwatch(tmp_path, "fetch", "nab", "--data", "sets")
    with tarfile.open(tmp_path / "nab.tar.xz", "w:xz") as archive:
        archive.add(tmp_path / "sets" / "nab", "nab")
    assert files_in(local_copies.find("nab", tmp_path)) == set(FILES)


@pytest.mark.slow
@pytest.mark.parametrize("name", catalogue.PUBLISHERS)
def test_the_hashes_are_those_of_the_public_files(name, public_data):
    folder, hashes = local_copies.find(name, public_data), catalogue.hashes_of(name)
    assert {path: catalogue.content_hash((folder / path).read_bytes()) for path in hashes} == hashes
