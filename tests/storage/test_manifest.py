import json
from pathlib import Path

import pytest

from midpath import InputError
from midpath.storage.blobs import DamagedError
from midpath.storage.manifest import CHECKPOINT, JOB, STATE, STORE

RELEASE = Path(__file__).parents[1] / "data" / "release-0.1.0"

pytestmark = pytest.mark.parametrize("kind", [STORE, STATE, CHECKPOINT, JOB], ids=lambda kind: kind.name)


def test_the_manifests_of_the_release_are_written_again_byte_for_byte(kind):
    texts = [path.read_bytes() for path in RELEASE.rglob(kind.file)]
    assert texts
    for text in texts:
        document = kind.decode(text, "It", "")
        assert (document.pop("format"), document.pop(kind.version_key)) == (kind.name, 1)
        assert kind.encode(document) == text


def test_a_newer_version_is_told_from_damage(kind):
    document = json.loads(kind.encode({"graph": 1}))
    with pytest.raises(InputError, match=r"^It has format version 2, .* up to 1\. Upgrade Midpath, or wait\.$"):
        kind.decode(json.dumps(document | {kind.version_key: 2}).encode(), "It", "wait")
    altered = [[], {}, *(document | {kind.version_key: version} for version in (0, None, "1"))]
    for text in [b"", b"\xff", kind.encode({})[:-3], *(json.dumps(value).encode() for value in altered)]:
        with pytest.raises(DamagedError, match="cut off or altered"):
            kind.decode(text, "It", "wait")
