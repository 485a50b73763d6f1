"""What the server refuses, and how it starts and stops."""

import http.client
import json
import signal
import subprocess
import sys
import threading
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from benchmarks.browser import explorer
from kermack.explorer import app
from kermack.explorer.server import listen
from kermack.support.progress import task

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def address():
    with explorer() as found:
        yield found


def request(address, path, body=None, headers=None):
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        reply = connection.getresponse()
        return reply.status, reply.headers, reply.read().decode()


def work(address, job, **form):
    return json.loads(request(address, f"/work/{job}", json.dumps(form), JSON)[2].splitlines()[-1])


def test_it_listens_on_loopback_alone():
    with listen(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "127.0.0.1.other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_a_foreign_host_or_origin_is_refused(address, headers, status):
    assert request(address, "/", headers=headers)[0] == status
    assert request(address, "/work/start", "{}", JSON | headers)[0] == status


def test_the_policy_allows_no_inline_script_and_no_other_address(address):
    policy = dict(
        rule.split(None, 1) for rule in request(address, "/")[1]["Content-Security-Policy"].split(";")
    )
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert policy["script-src"] == policy["connect-src"] == "'self'"


def test_only_the_pages_own_files_are_served(address):
    assert request(address, "/main.js")[1]["Content-Type"].startswith("text/javascript")
    assert [request(address, path)[0] for path in ("/../app.py", "/%2e%2e/app.py")] == [404, 404]


def test_a_malformed_request_is_refused(address):
    assert request(address, "/work/start", "{}", {"Content-Type": "text/plain"})[0] == 415
    assert [request(address, "/work/start", body, JSON)[0] for body in ("[", "[]", "[" * 10**5)] == [400] * 3
    assert request(address, "/work/nothing", "{}", JSON)[0] == 404
    assert "should be a str" in work(address, "model", text=5)["error"]
    assert "drop it on the page again" in work(address, "data", upload="gone")["error"]


@pytest.mark.parametrize("chunked", [False, True])
def test_an_upload_over_the_limit_is_refused(address, monkeypatch, chunked):
    monkeypatch.setattr(app, "MAX_UPLOAD_BYTES", 1000)
    for size, expected in ((1000, 200), (1001, 413)):
        body = iter([b"1" * size]) if chunked else b"1" * size
        status, _, text = request(address, "/upload", body, {"Content-Type": "application/octet-stream"})
        assert status == expected
    assert "use the command line" in text


def test_a_run_past_the_time_limit_is_stopped_inside_its_kernel(address, monkeypatch):
    curves, ended = app.JOBS["curves"].function, threading.Event()

    def watched(workspace, form):
        try:
            with task("outer"):
                return curves(workspace, form)
        finally:
            ended.set()

    monkeypatch.setitem(app.JOBS, "curves", app.PageTask(watched, seconds=0.5))
    text = "space x in [0, 1], y in [0, 1] points 200\nstate u = x\nu' = sin(1e4 * t) * u\ntime 0 to 1e4"
    assert "limit of 0.5 seconds" in work(address, "curves", text=text)["error"]
    assert ended.wait(50)


def test_a_model_reads_files_in_its_own_folder_and_no_others(tmp_path, address):
    (folder := tmp_path / "models").mkdir()
    for path in (folder / "ages.csv", tmp_path / "outside.csv"):
        path.write_text("age\nyoung\nold\n")
    (folder / "link.csv").symlink_to(tmp_path / "outside.csv")
    (folder / "flu.epi").write_text("state x = oops")  # a model with mistakes opens too

    def problems(server, name):
        text = f'dim age = file("{name}")\nstate x[age] = 1'
        return str(work(server, "model", text=text)["result"]["problems"])

    with explorer(folder / "flu.epi") as own:
        assert work(own, "start")["result"]["models"][0]["text"] == "state x = oops"
        assert problems(own, "ages.csv") == "[]"
        for name in ("../outside.csv", (tmp_path / "outside.csv").as_posix(), "link.csv"):
            assert "outside the model's folder" in problems(own, name)
    assert "kermack explore FILE" in problems(address, "pyproject.toml")


def test_a_busy_port_and_a_missing_model_are_clear_errors(kermack):
    with listen(0) as taken:
        outcome = kermack("explore", "--no-browser", "--port", taken.getsockname()[1])
    assert outcome.code == 2 and "another program is using it" in outcome.err
    assert "is not a port" in kermack("explore", "--port", 70000).err
    assert "did you mean 'seir'" in kermack("explore", "seirr").err


@pytest.mark.skipif(sys.platform == "win32", reason="a test cannot send Ctrl-C to one process")
def test_the_command_prints_its_address_and_ends_quietly_on_ctrl_c():
    words = [sys.executable, "-m", "kermack", "explore", "seir", "--no-browser", "--port", "0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            (printed,) = [word for word in process.stdout.readline().split() if word.startswith("http")]
            assert work(printed, "start")["result"]["chosen"] == "seir"
        finally:
            process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30) == ("", "")
    assert process.returncode == 0
