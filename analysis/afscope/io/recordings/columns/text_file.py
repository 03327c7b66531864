"""A text file, plain, gzipped or in a zip archive, read a block of lines at a time."""

import codecs
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast

from afscope.core import limits
from afscope.core.errors import AfscopeError
from afscope.io.recordings.columns.table import NoRecording
from afscope.io.text_encoding import decode, marked_encoding

_GZIP_MAGIC = b"\x1f\x8b"
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROLS = 4
_HEAD_BYTES = 1 << 16
_BLOCK_BYTES = 8 * 2**20
_LONGEST_LINE = 64 * 2**20
_ALWAYS_INFLATED_BYTES = 64 * 2**20


class TextFile:
    """`lines` are the first lines, by which a device knows its files. `member` is a name within a zip archive."""

    def __init__(self, path: Path, member: str = "") -> None:
        self.path, self.member = path, member
        self.name = member.rpartition("/")[2] or path.name
        self.notes: list[str] = []
        with self._open() as stream:
            head = stream.read(_HEAD_BYTES)
        if not head.strip():
            raise AfscopeError(f"{self.name}: the file is empty")
        marked = marked_encoding(head)
        if not marked and (b"\0" in head[:512] or len(_CONTROL.findall(head[:512])) > _MOST_CONTROLS):
            raise NoRecording(f"{self.name}: it is a binary file of a kind that afscope does not know")
        # The head may end in the middle of a character, which says nothing about the encoding.
        self._encoding = marked or decode(head.rpartition(b"\n")[0])[1] or "utf-8"
        self.lines = re.split(r"\r\n|\r|\n", head.decode(self._encoding, errors="replace").replace("\0", ""))
        if len(head) == _HEAD_BYTES and len(self.lines) > 1:
            self.lines.pop()

    def blocks(self, skipped_lines: int = 0) -> Iterator[tuple[int, str]]:
        """Whole lines, some megabytes at a time, each block with the number of its first line."""
        line = 1
        for block in self._whole_lines():
            if line <= skipped_lines:
                *passed, block = block.split("\n", skipped_lines + 1 - line)
                line += len(passed)
            yield line, block
            line += block.count("\n")

    def text(self, most_bytes: int) -> str:
        """The whole file, which must not be longer than this."""
        blocks, size = [], 0
        for block in self._decoded():
            blocks.append(block)
            size += len(block)
            if size > most_bytes:
                raise AfscopeError(f"{self.name}: it is over the {most_bytes >> 20} MB limit for such a file")
        return "".join(blocks)

    def _whole_lines(self) -> Iterator[str]:
        rest = ""
        for text in self._decoded():
            lines, line_end, rest = (rest + text).rpartition("\n")
            if len(rest) > _LONGEST_LINE:
                raise AfscopeError(f"{self.name}: it has a line of over {_LONGEST_LINE >> 20} MB")
            if line_end:
                yield lines + line_end
        if rest.strip():
            yield rest + "\n"

    def _decoded(self) -> Iterator[str]:
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._encoding)("replace"), translate=True)
        most_bytes, inflated = max(limits.MAX_INFLATION * self.path.stat().st_size, _ALWAYS_INFLATED_BYTES), 0
        with self._open() as stream:
            intact = True
            while intact:
                content, intact = self._next_block(stream)
                inflated += len(content)
                if inflated > most_bytes:
                    raise AfscopeError(f"{self.name}: it unpacks to over {limits.MAX_INFLATION} times its size")
                # A logger that loses power leaves zeros.
                yield decoder.decode(content, final=not intact).replace("\0", "")

    def _next_block(self, stream: io.BufferedIOBase) -> tuple[bytes, bool]:
        """A block, and whether more may follow. Small reads save what precedes the damage in a packed file."""
        content = bytearray()
        try:
            while len(content) < _BLOCK_BYTES:
                if not (part := stream.read1(_HEAD_BYTES)):
                    return bytes(content), False
                content += part
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile):
            self.notes.append(f"{self.name}: the packed file is cut off or damaged, and is read as far as it goes")
            return bytes(content), False
        return bytes(content), True

    @contextmanager
    def _open(self) -> Iterator[io.BufferedIOBase]:
        with ExitStack() as stack:
            stream = stack.enter_context(self.path.open("rb"))
            if self.member:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                # Other methods inflate a whole block in memory before its size can be checked.
                if archive.getinfo(self.member).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise AfscopeError(f"{self.path.name}: only stored or deflated zip files are read")
                yield cast(io.BufferedIOBase, stack.enter_context(archive.open(self.member)))
            elif stream.peek(2).startswith(_GZIP_MAGIC):
                yield stack.enter_context(gzip.GzipFile(fileobj=stream))
            else:
                yield stream
