"""What the services have to remember while they are unloaded. These classes hold data only."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from umbus_logger.polling.meter import Meter


class UplinkState:
    error = ""  # of the last try to reach the broker
    is_connected = False  # stays True while MQTT has only left for another job's turn
    has_more = False  # to send, after its last turn
    status_due_s = 0  # uptime
    status_alarm = 0  # the number of the last alarm that a status has told of
    last_cursor = 0  # of the log, as the uplink left it
    tried_seq = 0  # the reading whose message was last begun
    heap_failures = 0  # in a row, while that message was made
    info_next = 0  # the index in the roster of the next meter whose `info` is looked at
    info_looked_at = (0, -1, 0)  # the log's end, the register's changes, and the uptime then

    def __init__(self) -> None:
        self.replies: list[list[bytes]] = []  # to commands, each in pieces
        self.info_checksums: list[int] = []  # of what the broker has, by index in the roster
        self.tls_buffers: list[bytearray] = []  # keep gaps free for the next connection


class HomeAssistantState:
    is_due = True  # whether the job has something to look at
    facts_seen: tuple = ()  # the settings, the roster's revision and the last alarm's number
    arrangement: tuple = ()  # the settings and the roster's revision, at the job's last turn
    has_begun = False  # whether the first cycle is over
    broker = 0  # a checksum of where the entities were announced; 0 has all announced again
    begun = (0, 0)  # a checksum of one meter's entities, and how many of them have arrived
    move_tries = 0

    def __init__(self) -> None:
        self.announced: dict[str, int] = {}  # by address: a checksum of its entities
        self.alarm_bits: dict[str, int] = {}  # by address, as they were last sent
        self.new_polls: list[Meter] = []  # since the job's last turn
        self.unchecked: list[Meter] = []  # whose entities may have changed
        self.untold: list[Meter] = []  # whose problem is to be sent
        self.polled: list[Meter] = []  # whose values are to be sent too


class LoginState:
    next_try_ms = 0  # the uptime before which no further password is looked at

    def __init__(self) -> None:
        self.sessions: list[tuple[bytes, int]] = []  # each token's digest, and its last second
        self.refused: list[bytes] = []  # the digests of the last wrong passwords
