import random
from pathlib import Path

import pytest

from support.site import long_frame
from umbus_tools.host.sites import run_on_ram_flash


@pytest.mark.parametrize("program_bytes", [32, 256], ids=["esp32", "rp2"])
def test_a_cut_at_every_program_and_erase_loses_only_the_running_cycle(program_bytes):
    generator = random.Random(5)
    # One meter of four compresses well; the others fill the flash quickly.
    frames = [
        long_frame(generator.randbytes(255) if index % 4 else bytes(90) + generator.randbytes(4))
        for index in range(4 * 62)
    ]
    script = Path(__file__).with_name("power_cut_script.py").read_text()
    counts = run_on_ram_flash(script, frames, program_bytes)
    print(counts)
    assert counts["cuts"] == counts["torn"] > 300
    assert counts["rotations"] >= 3
    assert counts["drops"] >= 1
