"""A UE host written from docs/protocol.md, with all its optional parts. It needs NumPy, and nothing of cfemu.

CFEMU_TOKEN=… CFEMU_CPU=http://127.0.0.1:8000 python own_ue.py [PORT]
"""

import base64
import hashlib
import hmac
import json
import os
import re
import secrets
import struct
import sys
import threading
import time
import urllib.request
from collections import defaultdict
from contextlib import suppress
from http.client import HTTPException
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import numpy as np
from numpy.typing import NDArray

Json = dict[str, Any]

AUTHORIZATION = f"Bearer {os.environ.get('CFEMU_TOKEN')}"
COLUMNS = ("ap", "ue", "offset", "slot", "seq")
COMMAND_COLUMNS = ("ap", "ue", "seq", "share")
ABANDONED_AFTER_S = 30
BITS_PER_AXIS = {"qpsk": 1, "16qam": 2, "64qam": 3, "256qam": 4}
FEATURES = ["data", "power", "downlink"]


class RefusedError(Exception):
    """Its arguments are the HTTP status and the reason."""


def pilot(offset: int, waveform: Json) -> NDArray[np.complex64]:
    size, prefix = waveform["subcarriers"], waveform["cyclic_prefix"]
    combs = size // prefix
    nu = np.arange(size)
    # Whole turns are taken off while the phases are still integers, since large angles lose digits.
    spectrum = np.exp(-1j * np.pi * (nu * (nu + size % 2) % (2 * size)) / size)
    if waveform["pilot"] == "comb":
        width = size // combs
        amplitude = np.sqrt(size / width) if waveform["boost"] else 1
        spectrum *= amplitude * ((nu % combs == offset % combs) & (nu < combs * width))
    else:
        shift = offset if waveform["pilot"] == "shift" else offset % combs * prefix
        spectrum *= np.exp(-2j * np.pi * (nu * shift % size) / size)
    symbol = np.fft.ifft(spectrum) * np.sqrt(size)
    return np.tile(np.concatenate([symbol[-prefix:], symbol]), waveform["symbols"]).astype("<c8")


def data_samples(ue: int, step: Json, waveform: Json, share: float) -> NDArray[np.complex64]:
    size, prefix, bits = waveform["subcarriers"], waveform["cyclic_prefix"], BITS_PER_AXIS[step["modulation"]]
    digest = hashlib.shake_128(f"{step['seed']}/{step['round']}/{ue}".encode()).digest(step["symbols"] * size)
    labels = np.frombuffer(digest, np.uint8).reshape(-1, size)
    levels = 2**bits
    level, amplitude = np.arange(levels), np.empty(levels)
    amplitude[level ^ (level >> 1)] = (2 * level + 1 - levels) / np.sqrt(2 * (levels**2 - 1) / 3)
    spectra = amplitude[(labels >> bits) % levels] + 1j * amplitude[labels % levels]
    symbols = np.fft.ifft(spectra, norm="ortho") * np.sqrt(share)
    return np.hstack([symbols[:, -prefix:], symbols]).astype("<c8")


class Session:
    """The UEs of one run."""

    def __init__(self, opening: Json) -> None:
        self.epoch, self.waveform, self.keep_grants = opening["epoch"], opening["waveform"], opening["keep_grants"]
        self.round, self.used_s = 0, time.monotonic()
        self.heard: dict[tuple[int, int], Json] = {}
        if opening.get("state"):
            self.hear(opening["state"])
        self.ues = range(opening["nodes"]["first"], opening["nodes"]["first"] + opening["nodes"]["count"])
        self.commands: dict[int, Json] = {}
        if opening.get("powers"):
            self.obey(opening["powers"])

    def enter(self, step: Json) -> None:
        if step["epoch"] != self.epoch or step["round"] < self.round:
            raise RefusedError(409, f"this host is in round {self.round} of epoch {self.epoch}")
        if step["round"] > self.round and not self.keep_grants:
            self.heard.clear()
            self.commands.clear()
        self.round, self.used_s = step["round"], time.monotonic()

    def hear(self, messages: Json) -> None:
        for values in zip(*(messages[name] for name in COLUMNS), strict=True):
            row = dict(zip(COLUMNS, values, strict=True))
            link = row["ap"], row["ue"]
            if row["seq"] >= self.heard.get(link, row)["seq"]:
                self.heard[link] = row

    def obey(self, commands: Json) -> None:
        for values in zip(*(commands[name] for name in COMMAND_COLUMNS), strict=True):
            command = dict(zip(COMMAND_COLUMNS, values, strict=True))
            ue = command["ue"]
            if ue not in self.ues or not 0 <= command["share"] <= 1:
                raise RefusedError(422, f"a UE of another host, or a share that is not from 0 to 1: {command}")
            if command["seq"] >= self.commands.get(ue, command)["seq"]:
                self.commands[ue] = command

    def share(self, ue: int) -> float:
        return float(self.commands[ue]["share"]) if ue in self.commands else 1

    def granted(self) -> set[int]:
        return {row["ue"] for row in self.heard.values() if row["offset"] >= 0}

    def signals(self, step: Json) -> Json:
        self.enter(step)
        self.hear(step["messages"])
        aps = range(step["aps"]["first"], step["aps"]["first"] + step["aps"]["count"])
        grants = [row for row in self.heard.values() if row["offset"] >= 0 and row["ap"] in aps]
        return {name: [row[name] for row in grants] for name in COLUMNS[:4]}

    def powers(self, step: Json) -> Json:
        self.enter(step)
        self.obey(step["commands"])
        held = [self.commands[ue] for ue in set(step["commands"]["ue"])]
        return {name: [command[name] for command in held] for name in COMMAND_COLUMNS}

    def pilots(self, step: Json) -> bytes:
        self.enter(step)
        slots, offsets = set(step["slots"]), defaultdict(set)
        for row in self.heard.values():
            if row["offset"] >= 0 and row["slot"] in slots:
                offsets[row["slot"], row["ue"]].add(row["offset"])
        frame = [struct.pack("<II", len(offsets), len(pilot(0, self.waveform)))]
        frame += [struct.pack("<II", slot, ue) for slot, ue in offsets]
        for held in offsets.values():
            frame.append(np.sum([pilot(offset, self.waveform) for offset in sorted(held)], axis=0).tobytes())
        return b"".join(frame)

    def data(self, step: Json) -> bytes:
        self.enter(step)
        ues = self.granted()
        length = step["symbols"] * (self.waveform["subcarriers"] + self.waveform["cyclic_prefix"])
        frame = [struct.pack("<II", len(ues), length)]
        frame += [struct.pack("<II", 0, ue) for ue in ues]
        frame += [data_samples(ue, step, self.waveform, self.share(ue)).tobytes() for ue in ues]
        return b"".join(frame)

    def downlink(self, step: Json) -> Json:
        self.enter(step)
        size, prefix, named = self.waveform["subcarriers"], self.waveform["cyclic_prefix"], np.array(step["ue"], int)
        if not set(step["ue"]) <= set(self.ues):
            raise RefusedError(422, "a UE of another host")
        received = np.frombuffer(base64.urlsafe_b64decode(step["samples"]), "<c8")
        symbols = received.reshape(len(named), step["symbols"], prefix + size).astype(complex)
        listens = np.isin(named, list(self.granted()))
        soft = np.fft.fft(symbols[listens, :, prefix:], norm="ortho").astype("<c8")
        return {"ue": named[listens].tolist(), "soft": base64.urlsafe_b64encode(soft.tobytes()).decode()}

    def state(self) -> Json:
        return {name: [row[name] for row in self.heard.values()] for name in COLUMNS}


sessions: dict[str, Session] = {}
lock = threading.Lock()


def answer(method: str, path: str, body: bytes) -> Json | bytes:
    match = re.fullmatch(r"/v1/sessions/([\w-]+)(/\w+)?", path)
    if match is None:
        raise RefusedError(404, "no such route")
    run, call = match[1], (method, match[2])
    session = sessions.get(run)
    if call == ("PUT", None):
        opening = json.loads(body)
        if session and opening["epoch"] < session.epoch:
            raise RefusedError(409, f"this host is in epoch {session.epoch}")
        if session is None or opening["epoch"] > session.epoch:
            sessions[run] = Session(opening)
        return b""
    if call == ("DELETE", None):
        sessions.pop(run, None)
        return b""
    if session and call == ("POST", "/signals"):
        return session.signals(json.loads(body))
    if session and call == ("POST", "/powers"):
        return session.powers(json.loads(body))
    if session and call == ("POST", "/pilots"):
        return session.pilots(json.loads(body))
    if session and call == ("POST", "/data"):
        return session.data(json.loads(body))
    if session and call == ("POST", "/downlink"):
        return session.downlink(json.loads(body))
    if session and call == ("GET", "/state"):
        return session.state()
    raise RefusedError(404, "no such session or route")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self) -> None:
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        try:
            if not hmac.compare_digest(self.headers.get("authorization", "").encode(), AUTHORIZATION.encode()):
                raise RefusedError(401, "wrong token")
            with lock:
                reply = answer(self.command, self.path, body)
            status = 200 if reply else 204
        except RefusedError as error:
            status, reply = error.args[0], {"error": error.args[1]}
        except (KeyError, TypeError, ValueError) as error:
            status, reply = 422, {"error": f"malformed message: {error!r}"}
        content = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response_only(status)
        self.send_header("content-type", "application/octet-stream" if reply is content else "application/json")
        self.send_header("content-length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_DELETE = respond


def keep_registered(cpu: str, url: str) -> None:
    identity = f"own-ue-{secrets.token_hex(3)}"
    heartbeat = json.dumps({"id": identity, "kind": "ue", "url": url, "features": FEATURES}).encode()
    headers = {"authorization": AUTHORIZATION, "content-type": "application/json"}
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while True:
        try:
            with direct.open(urllib.request.Request(f"{cpu}/v1/nodes", heartbeat, headers), timeout=2) as response:
                welcome = json.load(response)
        except (OSError, HTTPException) as error:
            print(f"not registered: {error}", file=sys.stderr)
            time.sleep(0.5)
            continue
        with lock:
            for run in sessions.keys() - welcome["runs"]:
                if time.monotonic() - sessions[run].used_s > ABANDONED_AFTER_S:
                    del sessions[run]
        time.sleep(welcome["interval_s"])


def main() -> None:
    if not os.environ.get("CFEMU_TOKEN"):
        sys.exit("set CFEMU_TOKEN to the token of the deployment")
    server = ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1]) if sys.argv[1:] else 0), Handler)
    url = f"http://127.0.0.1:{server.server_port}"
    print(url, flush=True)
    if cpu := os.environ.get("CFEMU_CPU"):
        threading.Thread(target=keep_registered, args=(cpu.rstrip("/"), url), daemon=True).start()
    with suppress(KeyboardInterrupt):
        server.serve_forever()


if __name__ == "__main__":
    main()
