"""A real MQTT broker on loopback: Mosquitto, or else amqtt."""

import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

from tests.support.commands import wait_for
from tests.support.links import free_port

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


class Broker:
    def __init__(self, folder, extra="", fallback=not MOSQUITTO):
        self.port, self.process = free_port(socket.SOCK_STREAM), None
        if not fallback:
            (folder / "broker.conf").write_text(
                f"user root\nlistener {self.port} 127.0.0.1\n{extra or 'allow_anonymous true'}\n"
            )
            self.command = [MOSQUITTO, "-c", folder / "broker.conf"]
        else:
            plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
            listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{self.port}"}}
            (folder / "broker.yaml").write_text(json.dumps({"listeners": listeners, "plugins": plugins}))
            self.command = [Path(sys.executable).with_name("amqtt"), "-c", folder / "broker.yaml"]
        self.url = f"mqtt://127.0.0.1:{self.port}/lab/quad"

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_for(self._listens, 30, "the broker")
        return self

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
