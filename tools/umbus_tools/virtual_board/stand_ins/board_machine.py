"""`machine`, with each port's limits."""

import board_heap
import board_time
import micropython
import world

PWRON_RESET, WDT_RESET = 1, 3
if world.is_esp32:
    HARD_RESET, DEEPSLEEP_RESET, SOFT_RESET = 2, 4, 5

_RP2_UART_PINS = {0: ((0, 12, 16, 28), (1, 13, 17, 29)), 1: ((4, 8, 20, 24), (5, 9, 21, 25))}
_RP2_LONGEST_SLEEP_MS = 4_294_966
_INTERRUPT_AFTER_MS = 3700  # a light sleep seldom lasts as long as asked
_LAST_PINS = {"esp32": 39, "esp32-c3": 21, "esp32-s3": 48}
_ADC2_PINS = {
    "esp32": (0, 2, 4, 12, 13, 14, 15, 25, 26, 27),
    "esp32-c3": (5,),
    "esp32-s3": range(11, 21),
}
HEAP_DATA = 4

uart = None


def reset_cause() -> int:
    cause = world.setup["reset_cause"]
    if cause == "power_on":
        return PWRON_RESET
    return {"reset": 2, "deep_sleep": 4}.get(cause, WDT_RESET) if world.is_esp32 else WDT_RESET


def reset() -> None:
    world.halt("reset")


def deepsleep(duration_ms: int) -> None:
    if not world.is_esp32:
        lightsleep(duration_ms)
        reset()
    world.halt("deep_sleep", duration_ms=duration_ms, held=Pin.held if Pin.holds_in_sleep else [])


def lightsleep(duration_ms: int) -> None:
    if world.is_esp32:
        world.trap("an ESP32 may not wake from light sleep")
    elif duration_ms > _RP2_LONGEST_SLEEP_MS:
        raise ValueError("sleep too long")
    slept_ms = min(duration_ms, _INTERRUPT_AFTER_MS)
    world.advance(slept_ms)
    world.rtc_offset_ms -= slept_ms  # the Pico's clock stands still
    if uart:
        uart.has_slept = True


class Pin:
    IN, OUT, PULL_UP = 0, 1, 2
    held = []
    holds_in_sleep = False

    def __init__(self, number: int | str, mode: int = -1, pull: int = -1, **options: int) -> None:
        is_led = number == "LED" and not world.is_esp32
        if not is_led and not 0 <= number <= _LAST_PINS.get(world.setup["board"], 29):
            raise ValueError("invalid pin")
        self.number = number
        self.init(mode, **options)

    def init(self, mode: int, value: int | None = None, hold: bool | None = None) -> None:
        if hold is not None and not world.is_esp32:
            raise TypeError("extra keyword arguments given")
        if mode == Pin.OUT and world.setup["board"] == "esp32" and self.number >= 34:
            raise ValueError("pin can only be input")
        self._level = None
        if hold is False and self.number in world.setup["held"]:
            world.setup["held"].remove(self.number)
        if value is not None:
            self.value(value)
        if hold:
            Pin.held.append(self.number)

    def value(self, level: int | None = None) -> int:
        if level is None:
            return int(not world.during("button_pressed"))
        if bool(level) != self._level and self.number not in world.setup["held"]:
            self._level = bool(level)
            world.tell("pin", pin=self.number, high=self._level)
        return level


class ADC:
    ATTN_11DB = 3

    def __init__(self, pin: Pin, atten: int = 0) -> None:
        if not world.is_esp32 and pin.number < 26:
            raise ValueError("Pin doesn't have ADC capabilities")
        self._is_adc2 = pin.number in _ADC2_PINS.get(world.setup["board"], ())
        self._mv = min(world.setup["adc_mv"], 3100 if atten or not world.is_esp32 else 950)

    def read_uv(self) -> int:
        if self._is_adc2 and world.is_radio_on:
            world.trap("ADC2 was read while the radio was on")
        return self._mv * 1000

    def read_u16(self) -> int:
        return -(-self._mv * 65535 // 3300)


class UART:
    def __init__(self, number: int, baudrate: int, tx: Pin, rx: Pin, **options: int) -> None:
        global uart
        if not world.is_esp32:
            tx_pins, rx_pins = _RP2_UART_PINS.get(number, ((), ()))
            if tx.number not in tx_pins or rx.number not in rx_pins:
                raise ValueError("bad TX pin")
        elif world.setup["board"] == "esp32" and tx.number >= 34:
            raise OSError(-258, "ESP_ERR_INVALID_ARG")
        board_heap.end_division()
        board_heap.take("UART")
        world.tell("uart", pins=[number, tx.number, rx.number])
        self._options = {"parity": None, "rxbuf": 256, "txbuf": 256, "timeout_char": 0}
        self._received = b""
        self._sending_until_ms = 0
        self.arriving = []  # [arrival in ms, byte], the last first
        self.init(baudrate=baudrate, **options)
        uart = self

    def init(self, **options: int) -> None:
        if world.now_ms < self._sending_until_ms:
            world.trap("UART.init cut a frame short")
        self._options.update(options)
        self.has_slept = False
        if world.is_esp32:
            self.read(self.any())

    def write(self, data: bytes) -> int:
        options = self._options
        if len(data) > options["txbuf"]:
            world.trap("UART.write beyond the buffer")
        if self.has_slept:
            world.trap("a Pico's UART has another baud rate after light sleep")
        even = options["parity"] == 0
        self._sending_until_ms = (
            world.now_ms + len(data) * (10 + even) * 1000 // options["baudrate"]
        )
        self.any()
        heard = world.ask("transmit", data=data.hex(), baud=options["baudrate"], parity=even)
        self.arriving = (
            sorted(self.arriving + heard, reverse=True) if self.arriving else heard[::-1]
        )
        return len(data)

    def any(self) -> int:
        if world.is_esp32 and self._options["timeout_char"]:
            world.trap("an ESP32 with timeout_char hides bytes")
        fresh = bytearray()
        while self.arriving and self.arriving[-1][0] <= world.now_ms:
            fresh.append(self.arriving.pop()[1])
        if fresh:
            self._received = (self._received + fresh)[: self._options["rxbuf"]]
        return len(self._received)

    def read(self, count: int = 1 << 20) -> bytes | None:
        if count > self.any() and not world.is_esp32:
            world.trap("a Pico blocks in UART.read beyond any()")
        data, self._received = self._received[:count], self._received[count:]
        return data or None


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        if timeout > 8388 and not world.is_esp32:
            raise ValueError("timeout exceeds 8388")
        self._timeout_ms = timeout
        self.feed()

    def feed(self) -> None:
        world.watchdog_due_ms = world.now_ms + self._timeout_ms
        # It runs on at the prompt, where only the PC's side keeps time.
        if world.setup["speed"] and not world.is_computing:
            world.tell("feed", timeout_ms=self._timeout_ms)


class Timer:
    def __init__(self, number: int, period: int, callback: object, hard: bool = False) -> None:
        self.is_hard = hard
        self._period_ms, self._callback = period, callback
        self.due_ms = world.now_ms + period
        world.timers.append(self)

    def fire(self) -> None:
        self.due_ms += self._period_ms
        # As in an interrupt. In real time, the watchdog's stand-in needs the heap to tell the PC.
        is_locking = self.is_hard and not world.setup["speed"]
        if is_locking:
            micropython.heap_lock()
        try:
            self._callback(self)
        finally:
            if is_locking:
                micropython.heap_unlock()

    def deinit(self) -> None:
        world.timers.remove(self)


class RTC:
    def datetime(self, fields: tuple) -> None:
        year, month, day, _, hour, minute, second, _ = fields
        utc_s = world.ask("timegm", fields=[year, month, day, hour, minute, second])
        world.rtc_offset_ms = (utc_s - board_time.EPOCH_S) * 1000 - world.now_ms

    if world.is_esp32:

        def memory(self, content: bytes | None = None) -> bytes:
            if content is not None:
                if len(content) > 2048:
                    raise ValueError("buffer too long")
                world.rtc_memory = content.hex()
            return bytes.fromhex(world.rtc_memory)


def idf_heap_info(kind: int) -> list:
    return board_heap.info()


def gpio_deep_sleep_hold(on: bool) -> None:
    """This module stands in for `esp32` too."""
    Pin.holds_in_sleep = on
