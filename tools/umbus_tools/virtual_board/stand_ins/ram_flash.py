"""NOR flash in RAM, under real littlefs. It counts what it does, and can keep a journal of it."""

import vfs

BLOCK_BYTES = 4096
_ERASED = b"\xff" * BLOCK_BYTES
_BLOCK_COUNT, _BLOCK_SIZE, _ERASE = 4, 5, 6


class RamFlash:
    def __init__(self, blocks: list[bytes], program_bytes: int) -> None:
        self.blocks = blocks
        self.program_bytes = program_bytes
        self.erases = [0] * len(blocks)
        self.read_bytes = 0
        self.journal: list | None = None  # (block, its content afterwards, start, end)

    def mount(self) -> None:
        """At /flash, in the place of what is there."""
        if any(path == "/flash" for _, path in vfs.mount()):
            vfs.umount("/flash")
        vfs.mount(vfs.VfsLfs2(self, progsize=self.program_bytes), "/flash")

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        buffer[:] = memoryview(self.blocks[block])[offset : offset + len(buffer)]
        self.read_bytes += len(buffer)

    def writeblocks(self, block: int, buffer: bytes, offset: int = 0) -> None:
        old = self.blocks[block][offset : offset + len(buffer)]
        if old != _ERASED[: len(buffer)]:  # programming can only clear bits
            buffer = bytes(a & b for a, b in zip(old, buffer))
        self._change(block, offset, buffer)

    def ioctl(self, operation: int, argument: int) -> int:
        if operation == _ERASE:
            self.erases[argument] += 1
            self._change(argument, 0, _ERASED)
        return {_BLOCK_COUNT: len(self.blocks), _BLOCK_SIZE: BLOCK_BYTES}.get(operation, 0)

    def _change(self, block: int, start: int, content: bytes) -> None:
        if isinstance(self.blocks[block], bytes):  # it may be shared with another RamFlash
            self.blocks[block] = bytearray(self.blocks[block])
        self.blocks[block][start : start + len(content)] = content
        if self.journal is not None:
            self.journal.append((block, bytes(self.blocks[block]), start, start + len(content)))


def formatted(block_count: int, program_bytes: int) -> RamFlash:
    flash = RamFlash([_ERASED] * block_count, program_bytes)
    vfs.VfsLfs2.mkfs(flash, progsize=program_bytes)
    flash.mount()
    return flash
