"""The first 16 bytes of every file of a store.

    | magic: 8 bytes | format version: u32 | checksum of those: u32 |

The checksum tells a newer format from a damaged file.
"""

import struct

from xxhash import xxh64_intdigest

from lsmkv._errors import VersionError

# A file has the lowest version that can describe it, so that older releases read all they can.
PLAIN = 1
COMPRESSED = 2
DELETED_RANGES = 3  # only of a manifest
FORMAT_VERSION = DELETED_RANGES

FILE_HEADER = 16

TABLE = b"lsmkvTBL"
LOG = b"lsmkvLOG"
MANIFEST = b"lsmkvMAN"
JOURNAL = b"lsmkvJNL"


def file_header(magic: bytes, version: int = PLAIN) -> bytes:
    text = magic + struct.pack("<I", version)
    return text + struct.pack("<I", xxh64_intdigest(text) & 0xFFFFFFFF)


def version_of(header: bytes) -> int:
    return int.from_bytes(header[8:12], "little")


def has_header(data: bytes, magic: bytes, path: str) -> bool:
    """Whether `data` starts with a sound header. Raises VersionError for a newer format."""
    version = version_of(data)
    if data[:FILE_HEADER] != file_header(magic, version):
        return False
    if version > FORMAT_VERSION:
        raise VersionError(
            f"{path} has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}: upgrade lsmkv"
        )
    return True
