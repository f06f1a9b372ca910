"""The downloads, against a loopback server that imitates the two services."""

import gzip
import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlencode, urlsplit

import numpy as np
import pandas as pd
import pytest
import urllib3

import kit
from kit.datasets import _downloads

STATION, SITE = "K435001010", "K4350010"


def daily_file(columns, rows):
    lines = [f"63113001;CLERMONT;45.78;3.15;331;{row}" for row in rows]
    header = f"NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;{columns}"
    return gzip.compress("\n".join([header, *lines, ""]).encode())


class Service(BaseHTTPRequestHandler):
    def do_GET(self):
        server, address = self.server, urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        server.requests.append((address.path, query))
        fault = next((x for part, x in server.faults.items() if part in self.path and x), None)
        fault = fault.pop(0) if fault else None
        status, body = self.answer(address.path, query)
        if fault == "stall":
            server.finished.wait(5)
            return
        if isinstance(fault, bytes):
            body = fault
        self.send_response(fault if isinstance(fault, int) else status)
        self.send_header("Content-Length", str(len(body)))
        if fault == 429:
            self.send_header("Retry-After", server.retry_after())
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    def answer(self, path, query):
        server = self.server
        if path == "/catalogue":
            urls = [f"{server.url}/files/{name}" for name in [*server.files, "Q_descriptif.csv"]]
            return 200, json.dumps({"resources": [{"url": url} for url in urls]}).encode()
        if path.startswith("/files/"):
            return 200, server.files[path.removeprefix("/files/")]
        if "referentiel" in path:
            name = {"libelle_station": "=La Loire à Orléans", "libelle_site": "Orléans"}
            name["surface_bv"] = 36970.0
            return 200, json.dumps({"data": [name]}).encode()
        return self.flows(query)

    def long_record(self, query):
        """A service that filters by date, and refuses to go on past its first page."""
        first, last = query.get("date_debut_obs_elab", "0"), query.get("date_fin_obs_elab", "9")
        rows = [
            {"code_site": SITE, "code_station": code, "date_obs_elab": day, "resultat_obs_elab": at}
            for at, day in enumerate(self.server.days)
            for code in (STATION, None)
            if first <= day <= last and query["code_entite"] in (SITE, code)
        ]
        size = int(query["size"])
        page = {"count": len(rows), "next": "?cursor=1" * (len(rows) > size), "data": rows[:size]}
        return 400 if "cursor" in query else 200, json.dumps(page).encode()

    def flows(self, query):
        if self.server.days:
            return self.long_record(query)
        rows = [
            {"code_site": SITE, "code_station": code, "date_obs_elab": f"2020-01-{day:02d}"}
            | {"resultat_obs_elab": base + day, "code_qualification": 20, "latitude": 47.9}
            | ({"code_statut": 16 if day < 6 else 4} if "code_statut" in query["fields"] else {})
            for day in range(1, 8)
            for code, base in ((STATION, 1000), (None, 2000))
            if query["code_entite"] in (SITE, code)
        ]
        first = int(query.get("cursor", 0))
        stop = first + int(query["size"])
        link = f"{self.server.url}/hydro/obs_elab?{urlencode(query | {'cursor': stop})}"
        more = stop < len(rows)
        page = {"count": len(rows), "next": link if more else None, "data": rows[first:stop]}
        return 206 if more else 200, json.dumps(page).encode()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Service)
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.requests, server.faults, server.pauses = [], {}, []
    server.retry_after, server.days = lambda: "7", None
    server.finished, server.cache = threading.Event(), tmp_path / "cache"
    server.files = {
        "Q_63_avant-1949_RR-T-Vent.csv.gz": daily_file(
            "RR;QRR", ["19491230;8.0;1", "19491231;9.0;1"]
        ),
        "Q_63_previous-1950-2024_RR-T-Vent.csv.gz": daily_file("RR;QRR", ["20241231;1.5;1"]),
        "Q_63_latest-2025-2026_RR-T-Vent.csv.gz": daily_file("RR;QRR", ["20250101;2.5;9"]),
        "Q_63_latest-2025-2026_autres-parametres.csv.gz": daily_file("ETPMON", ["20250101;0.4"]),
        "Q_20_latest-2025-2026_RR-T-Vent.csv.gz": daily_file("RR;QRR", ["20250101;20.0;9"]),
    }
    monkeypatch.setenv("KIT_CACHE", str(server.cache))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(_downloads, "CATALOGUE", f"{server.url}/catalogue")
    monkeypatch.setattr(_downloads, "SERVICE", f"{server.url}/hydro")
    monkeypatch.setattr(_downloads, "PAGE_SIZE", 3)
    monkeypatch.setattr(
        urllib3.util.retry, "time", SimpleNamespace(time=time.time, sleep=server.pauses.append)
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.finished.set()
    server.shutdown()
    server.server_close()


def cached(server):
    return {file.name: file.read_bytes() for file in server.cache.rglob("*") if file.is_file()}


def test_meteofrance_merges_the_discovered_files_then_works_from_the_cache(server, capsys):
    weather = kit.datasets.meteofrance(63)
    assert weather["pr"].values.ravel().tolist() == [1.5, 2.5]
    np.testing.assert_array_equal(weather["pet"].values.ravel(), [np.nan, 0.4])
    assert "100%" in capsys.readouterr().out
    assert len(server.requests) == 4
    assert kit.datasets.meteofrance("63").identical(weather)
    assert len(server.requests) == 4


def test_an_earlier_start_fetches_only_the_missing_file(server, capsys):
    kit.datasets.meteofrance(63, progress=False)
    weather = kit.datasets.meteofrance(63, start=None, progress=False)
    assert weather["pr"].sel(time="1949-12-31").item() == 9
    assert len(server.requests) == 6
    assert capsys.readouterr().out == ""


def test_refresh_follows_the_new_year_s_names_and_drops_the_old(server):
    kit.datasets.meteofrance(63)
    name = "Q_63_previous-1950-2025_RR-T-Vent.csv.gz"
    server.files = {name: daily_file("RR;QRR", ["20250101;2.7;1"])}
    assert kit.datasets.meteofrance(63, refresh=True)["pr"].item() == 2.7
    assert set(cached(server)) == {name, "files.txt"}


def test_corsica_and_unknown_departments(server):
    assert kit.datasets.meteofrance("2a")["pr"].item() == 20
    with pytest.raises(kit.InputError, match=r"no files for department 01\. It has 20, 63"):
        kit.datasets.meteofrance(1)
    with pytest.raises(kit.InputError, match="department must be a number"):
        kit.datasets.meteofrance("Puy-de-Dôme")


def test_busy_answers_and_dropped_connections_are_retried_with_growing_pauses(server):
    server.faults["previous"] = [503, 429, "cut"]
    assert kit.datasets.meteofrance(63)["pr"].values.ravel().tolist() == [1.5, 2.5]
    assert server.pauses == [7, 12]  # none at first; the 7 is the server's Retry-After


def test_a_silent_server_times_out_and_is_asked_again(server, monkeypatch):
    monkeypatch.setattr(_downloads, "TIMEOUT_SECONDS", (5, 0.5))
    server.faults["catalogue"] = ["stall"]
    assert kit.datasets.meteofrance(20)["pr"].item() == 20
    assert [path for path, _ in server.requests].count("/catalogue") >= 2


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        (["cut"] * 5, "failed 5 times"),
        ([500] * 5, r"failed 5 times \(HTTP 500"),
        ([404], "HTTP 404"),
        ([b"<html>Maintenance</html>"], "not a Météo-France table"),
        ([daily_file("RR", ["20250101;1"])[:-6]], "cut short"),
    ],
)
def test_a_failed_download_leaves_the_cache_as_it_was(server, faults, message):
    server.faults["2026_RR"] = list(faults)
    with pytest.raises(kit.InputError, match=message):
        kit.datasets.meteofrance(63)
    assert cached(server) == {}
    kit.datasets.meteofrance(63)
    before, server.faults["2026_RR"] = cached(server), list(faults)
    with pytest.raises(kit.InputError, match=message):
        kit.datasets.meteofrance(63, refresh=True)
    assert cached(server) == before


def test_a_keyboard_interrupt_leaves_nothing(server, monkeypatch):
    def interrupt(seconds):
        raise KeyboardInterrupt

    monkeypatch.setattr(
        urllib3.util.retry, "time", SimpleNamespace(time=time.time, sleep=interrupt)
    )
    server.faults = {"2026_RR": ["cut"] * 2, "cursor=3": ["cut"] * 2}
    with pytest.raises(KeyboardInterrupt):
        kit.datasets.meteofrance(63)
    with pytest.raises(KeyboardInterrupt):
        kit.datasets.hubeau(STATION)
    assert cached(server) == {}


def test_an_oversized_download_is_refused(server, monkeypatch):
    monkeypatch.setattr(_downloads, "FILE_BYTES", 50)
    with pytest.raises(kit.InputError, match="more than the limit"):
        kit.datasets.meteofrance(63)


def test_hubeau_follows_the_cursor_converts_litres_and_caches(server):
    flows = kit.datasets.hubeau([STATION.lower(), SITE])
    assert flows["station"].values.tolist() == [STATION, SITE]
    assert flows["name"].values.tolist() == ["=La Loire à Orléans", "Orléans"]
    np.testing.assert_array_equal(flows["flow"], (np.arange(1, 8)[:, None] + [1000, 2000]) / 1000)
    assert (flows["flow_quality"] == 20).all()
    assert [query.get("cursor") for _, query in server.requests[:3]] == [None, "3", "6"]
    server.requests.clear()
    assert kit.datasets.hubeau([STATION, SITE]).identical(flows)
    assert flows["flow_status"][:, 0].values.tolist() == [16] * 5 + [4] * 2
    assert server.requests == []


def test_hubeau_sends_the_period_and_does_not_answer_another_from_it(server):
    assert kit.datasets.hubeau(STATION, start=2020, end="2020-01-04").sizes["time"] == 4
    query = server.requests[0][1]
    assert query["date_debut_obs_elab"] == "2020-01-01"
    assert query["date_fin_obs_elab"] == "2020-01-04"
    assert query["grandeur_hydro_elab"] == "QmnJ"
    assert kit.datasets.hubeau(STATION).sizes["time"] == 7


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ({"count": 7, "next": None, "data": []}, "announced 7 days and sent 3"),
        ({"message": "moved"}, "no list of records"),
        ("Maintenance", "did not answer in JSON"),
    ],
)
def test_hubeau_never_keeps_part_of_a_record(server, page, message):
    server.faults["cursor=3"] = [json.dumps(page).encode()]
    with pytest.raises(kit.InputError, match=message):
        kit.datasets.hubeau(STATION)
    assert cached(server) == {}


@pytest.mark.parametrize("code", [STATION, SITE])
def test_hubeau_asks_for_a_long_record_by_spans_of_dates(server, monkeypatch, code):
    server.days = pd.date_range("1840", "2020", freq="YS").strftime("%Y-%m-%d").tolist()
    monkeypatch.setattr(_downloads, "PAGE_SIZE", 70)
    monkeypatch.setattr(_downloads, "MOST_ROWS", 70)
    flows = kit.datasets.hubeau(code)["flow"]
    np.testing.assert_array_equal(flows[:, 0], np.arange(181) / 1000)


def test_hubeau_keeps_the_flows_when_the_name_cannot_be_had(server):
    server.faults["referentiel"] = [404]
    with pytest.warns(kit.DataWarning, match="refresh=True"):
        assert kit.datasets.hubeau(STATION)["flow"].count() == 7
    gauge = kit.datasets.hubeau(STATION, refresh=True)
    assert (gauge["name"].item(), gauge["area"].item()) == ("=La Loire à Orléans", 36970)


@pytest.mark.parametrize(("delay", "pause"), [(40, 40), (-40, 0), (4000, 120)])
def test_retry_after_may_be_a_date(server, delay, pause):
    server.retry_after = lambda: formatdate(time.time() + delay, usegmt=True)
    server.faults["catalogue"] = [429]
    kit.datasets.meteofrance(20)
    assert sum(server.pauses) == pytest.approx(pause, abs=2)


def test_a_refused_download_is_closed_before_its_folder_is_removed(server, monkeypatch):
    readers, raw_blocks = [], _downloads.raw_blocks

    def watched(file):
        readers.append(raw_blocks(file))
        return readers[-1]

    monkeypatch.setattr(_downloads, "raw_blocks", watched)
    server.faults["2026_RR"] = [b"<html>Maintenance</html>"]
    with pytest.raises(kit.InputError, match="not a Météo-France table"):
        kit.datasets.meteofrance(20)
    assert [reader.gi_frame for reader in readers] == [None]


def test_hubeau_stops_when_pages_go_round(server):
    page = {"next": f"{server.url}/hydro/obs_elab?code_entite=x&size=1", "data": [{}]}
    server.faults["obs_elab"] = [json.dumps(page).encode()] * 3
    with pytest.raises(kit.InputError, match="pages without end"):
        kit.datasets.hubeau(STATION)


def test_hubeau_explains_bad_and_unknown_codes(server):
    with pytest.raises(kit.InputError, match="10 characters"):
        kit.datasets.hubeau("Loire")
    with pytest.raises(kit.InputError, match="no daily flow for A000000001"):
        kit.datasets.hubeau("A000000001")
