"""Leaves a release at the broker for each logger, follows them, and clears it away again."""

import base64
import contextlib
import json
import secrets
import time
from urllib.parse import unquote

from umbus_logger.formats.text import topic_level
from umbus_tools.errors import CommandError
from umbus_tools.updating.broker_link import Access, BrokerLink
from umbus_tools.updating.release import PIECE_BYTES, Release, Source
from umbus_tools.updating.standing import Display, Outcome, Standing

_PATIENCE_S = 900  # with a logger that is online: longer than a trial that fails
_ECHO_LIMIT_S = 30
_MOST_PIECES = 4096
_ASLEEP = "it takes the release when it next connects; run the command again for the outcome"
_UNKNOWN = "it is offline or misspelt, so its board is unknown; give --board, or --wait for it"


class _Logger(Standing):
    offer: dict | None = None  # as it lies at the broker
    release: Release | None = None
    offered_at = 0.0  # until the broker has shown that it has taken the offer
    is_online = False
    changed_at = 0.0

    def topic(self, ending: str) -> str:
        return _topic(self.name, ending)

    def hear_status(self, status: dict) -> None:
        """A last will tells nothing more, and is also what a restart into a trial leaves."""
        if "version" in status:
            if not self.status or status.get("update") != self.status.get("update"):
                self.changed_at = time.monotonic()
            self.status, self.is_online = status, status.get("online") is True

    def is_worth_waiting_for(self) -> bool:
        is_busy = self.is_online or self.told("state") == "trial"
        return bool(self.offered_at) or is_busy and time.monotonic() < self.changed_at + _PATIENCE_S

    def would_drop(self) -> str:
        """Says what the logger would have to give up for the offer, if it has asked."""
        declined = self.told("declined", {})
        is_asking = self.offer and declined.get("offer") == self.offer.get("offer")
        return str(declined.get("would_drop", "")) if is_asking else ""

    def refusal(self, offer: object) -> str:
        declined = self.told("declined", {})
        if declined.get("offer") == offer:
            return f"refused: {declined.get('error')}"
        return self.failure() if self.told("offer") == offer else ""


class BrokerUpdate:
    def __init__(self, access: Access, names: list[str], display: Display, may_drop: bool) -> None:
        """Without `names` it is for every logger that has a status at the broker.

        Unless the loggers `may_drop` their oldest data to make room, the owner is asked.
        """
        self._may_drop = may_drop
        self.loggers = {name: _Logger(name) for name in names}
        self._takes_all = not names
        self._display = display
        endings = ("status", "update")
        topics = [_topic(name, ending) for name in names for ending in endings]
        self._link = BrokerLink(access, topics or [f"umbus/+/{ending}" for ending in endings])

    def run(self, source: Source, board: str | None, wait_s: int) -> None:
        """`board` stands in for a logger whose status does not tell it."""
        wait_until = time.monotonic() + wait_s
        with self._link:
            connections = self._listen(0)
            while waiting := [e for e in self.loggers.values() if e.outcome == Outcome.WAITING]:
                for logger in waiting:
                    self._advance(logger, source, board)
                waiting = [each for each in waiting if each.outcome == Outcome.WAITING]
                is_over = not any(each.is_worth_waiting_for() for each in waiting)
                if not waiting or is_over and time.monotonic() >= wait_until:
                    break
                connections = self._listen(connections)
        for logger in self.loggers.values():
            if logger.remark == _UNKNOWN:
                logger.outcome = Outcome.FAILED

    def withdraw(self) -> None:
        with self._link:
            self._listen(0)
            for logger in self.loggers.values():
                remark = "the offer is withdrawn" if logger.offer else "nothing was on offer"
                self._finish(logger, Outcome.RUNS_IT, remark)

    def _listen(self, connections: int) -> int:
        """Returns the count of connections. After a new one, the broker may have lost an offer."""
        while True:
            if connections != self._link.connections:
                connections = self._link.connections
                for logger in self.loggers.values():
                    logger.offer, logger.offered_at = None, 0
            for message in self._link.news():
                self._hear(message.topic, bytes(message.payload))
            if connections == self._link.connections:
                break
        if not self.loggers:
            raise CommandError("no logger has a status at this broker")
        self._takes_all = False
        return connections

    def _hear(self, topic: str, payload: bytes) -> None:
        _, level, ending = topic.split("/")
        name, document = unquote(level), None
        if self._takes_all and payload:
            self.loggers.setdefault(name, _Logger(name))
        with contextlib.suppress(ValueError):
            document = json.loads(payload)
        if (logger := self.loggers.get(name)) and isinstance(document, dict):
            if ending == "status":
                logger.hear_status(document)
            elif not logger.offer or document == logger.offer:  # never a fight with another PC
                logger.offer, logger.offered_at = document, 0

    def _advance(self, logger: _Logger, source: Source, board: str | None) -> None:
        if logger.status and (obstacle := logger.obstacle()):
            return self._finish(logger, Outcome.FAILED, obstacle)
        if not (board := logger.board() or board):
            logger.remark = _ASLEEP if logger.offer else _UNKNOWN
            return self._display.show(logger.name, "waiting for its status")
        if logger.offered_at and time.monotonic() > logger.offered_at + _ECHO_LIMIT_S:
            remark = (
                f"the broker drops the offer; let this user write to {logger.topic('update/#')}"
            )
            return self._finish(logger, Outcome.FAILED, remark)
        logger.release = release = logger.release or source.release_for(
            board, logger.told("has_page", True), logger.told("number", 0)
        )
        logger.remark = _ASLEEP
        if logger.offer and logger.told("offer") == logger.offer.get("offer"):
            logger.dropped = logger.told("dropped")
        if logger.told("state") == "trial":
            self._support_trial(logger, release)
        elif logger.told("build") == release.build:
            self._finish(logger, Outcome.RUNS_IT, "updated" if logger.offer else "it is up to date")
        elif not logger.offer or logger.offer.get("likeness") != release.likeness():
            self._lay_out(logger, release)
        elif self._gives_consent(logger, logger.offer):
            self._display.show(logger.name, "waiting for it to make room")
        elif refusal := logger.refusal(logger.offer.get("offer")):
            self._finish(logger, Outcome.FAILED, refusal)
        elif logger.told("offer") == logger.offer.get("offer"):
            sizes = logger.told("received_bytes", 0), logger.told("size_bytes", 0)
            self._display.show(logger.name, "receiving", *sizes)

    def _gives_consent(self, logger: _Logger, offer: dict) -> bool:
        """Puts the owner's consent into the offer. Returns whether the logger has yet to see it."""
        given, loss = offer.get("drop_oldest"), logger.would_drop()
        if loss and given in (True, loss):
            return True
        if self._may_drop and given is not True:
            self._offer(logger, offer | {"drop_oldest": True})
        elif loss and self._display.ask_to_drop(logger.name, loss):
            self._offer(logger, offer | {"drop_oldest": loss})
        return logger.offer is not offer

    def _support_trial(self, logger: _Logger, release: Release) -> None:
        """A release that has come through the broker must find its offer there again."""
        logger.remark = "it is on trial; run the command again for the outcome"
        self._display.show(logger.name, "on trial")
        if logger.told("offer") and not logger.offer:
            is_ours = logger.told("build") == release.build
            likeness = release.likeness() * is_ours
            self._offer(logger, {"offer": logger.told("offer"), "likeness": likeness, "pieces": 0})

    def _lay_out(self, logger: _Logger, release: Release) -> None:
        """The offer comes last, so that a logger finds every piece."""
        name, content = secrets.token_hex(4), release.content()
        self._display.show(logger.name, "offering the release")
        logger.remark = "the release is not on offer yet; run the command again"
        pieces = [
            b'{"offer": "%s", "data": "%s"}'
            % (name.encode(), base64.b64encode(content[at : at + PIECE_BYTES]))
            for at in range(0, len(content), PIECE_BYTES)
        ]
        self._clear(logger)
        self._link.retain((logger.topic(f"update/{n}"), piece) for n, piece in enumerate(pieces))
        offer = {"offer": name, "likeness": release.likeness(), "pieces": len(pieces)}
        self._offer(logger, offer | ({"drop_oldest": True} if self._may_drop else {}))
        logger.remark = _ASLEEP
        self._display.show(logger.name, "waiting for it to take the release")

    def _offer(self, logger: _Logger, offer: dict) -> None:
        logger.offer = offer
        self._link.retain([(logger.topic("update"), json.dumps(logger.offer).encode())])
        logger.offered_at = logger.changed_at = time.monotonic()

    def _finish(self, logger: _Logger, outcome: Outcome, remark: str) -> None:
        self._clear(logger)
        logger.end(outcome, remark)
        self._display.show(logger.name, "failed" if outcome else "done")

    def _clear(self, logger: _Logger) -> None:
        if logger.offer:
            count = logger.offer.get("pieces")
            numbers = range(min(count, _MOST_PIECES) if isinstance(count, int) else 0)
            endings = ["update", *(f"update/{number}" for number in numbers)]
            self._link.retain((logger.topic(ending), b"") for ending in endings)
            logger.offer, logger.offered_at = None, 0


def _topic(name: str, ending: str) -> str:
    return f"umbus/{topic_level(name).decode()}/{ending}"
