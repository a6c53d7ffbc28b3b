"""The fsspec filesystem of a path or URL, and one-line messages about its failures that hold no secrets."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from midpath._errors import InputError, MidpathError

Location: TypeAlias = str | os.PathLike[str]

# How many requests to remote storage may be under way at once.
CONNECTIONS = 16

_CLIENT_PACKAGES = {"aiobotocore", "aiohttp", "botocore", "fsspec", "gcsfs", "azure", "paramiko", "requests", "urllib3"}
_KEYS = "Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE"
# Messages by S3 error code or botocore exception name. The server's own may quote a key or a signature.
_S3_FAULTS = {
    "NoSuchBucket": "the bucket does not exist. Check its name, and AWS_ENDPOINT_URL if it is not on AWS",
    "NoCredentialsError": "no AWS credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, "
    "or AWS_PROFILE; for a public bucket, pass --anonymous",
    "PartialCredentialsError": f"the AWS credentials are incomplete. {_KEYS}",
    "InvalidAccessKeyId|SignatureDoesNotMatch|InvalidToken": f"the credentials were refused. {_KEYS}",
    "ExpiredToken|TokenRefreshRequired": "the credentials have expired. Renew them",
    "AccessDenied|AllAccessDisabled|401|403": "access is refused. Check your credentials and the bucket's policy",
    "EndpointConnectionError|ConnectTimeoutError|ReadTimeoutError|ConnectionClosedError": (
        "no answer from {endpoint}. Check the network and AWS_ENDPOINT_URL"
    ),
    "ParamValidationError|InvalidBucketName": "that is not a valid bucket and key. Write s3://bucket/path",
}


def filesystem_for(url: Location, *, anonymous: bool = False) -> tuple[Any, str]:
    """The fsspec filesystem of a path or URL, and the path on it. Listings are never cached."""
    import fsspec

    name = os.fspath(url)
    try:
        if "://" not in name:  # `::` in a plain path does not chain filesystems.
            local = fsspec.filesystem("file")
            return local, local._strip_protocol(name)
        if found := re.fullmatch(r"(?is)s3[an]?://(.*)", name):
            return _s3_for(name, anonymous), found[1].rstrip("/")
        settings = _web_settings(name) if name.startswith(("http://", "https://")) else {}
        filesystem, path = fsspec.url_to_fs(name, use_listings_cache=False, **settings)
    except (ValueError, ImportError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot open {redacted(name)}: {_one_line(error, name)}.") from None
    return filesystem, path


def _web_settings(url: str) -> dict[str, Any]:
    """HTTP settings. The defaults would respell a signed query, and end any download after five minutes."""
    try:
        from aiohttp import ClientTimeout
    except ImportError:
        raise InputError(
            f"Cannot open {redacted(url)}: HTTP needs aiohttp. Install it with: pip install aiohttp"
        ) from None
    timeout = ClientTimeout(total=None, sock_connect=30, sock_read=120)
    return {"encoded": "?" in url, "client_kwargs": {"timeout": timeout, "trust_env": True}}


def _s3_for(url: str, anonymous: bool) -> Any:
    if redacted(url) != url or re.match(r"[^/]*//[^/]*@", url):
        raise InputError(
            f"Cannot open {redacted(url)}: an S3 URL takes no credentials. "
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."
        )
    unsigned = os.environ.get("AWS_NO_SIGN_REQUEST", "").lower() in ("1", "true", "yes", "on")
    settings = frozenset(item for item in os.environ.items() if item[0].startswith("AWS_"))
    try:
        return _s3(anonymous or unsigned, settings, os.getpid())
    except ImportError:
        raise InputError(f"Cannot open {url}: S3 needs s3fs. Install it with: pip install 'midpath[s3]'") from None


@lru_cache(maxsize=4)
def _s3(anonymous: bool, settings: frozenset[tuple[str, str]], process: int) -> Any:
    """A client reads the environment once and does not survive a fork, so both are part of the cache's key."""
    import s3fs

    return s3fs.S3FileSystem(
        **({"anon": True} if anonymous else {}),
        config_kwargs={"max_pool_connections": CONNECTIONS},
        use_listings_cache=False,
        skip_instance_cache=True,
    )


def local_path(location: str) -> Path | None:
    """The absolute path that a path or a file URL names, and None for any other URL."""
    name = location.removeprefix("file://")
    return None if "://" in name else Path(name).expanduser().absolute()


def is_local(filesystem: Any) -> bool:
    return "file" in protocols(filesystem)


def is_object_store(filesystem: Any) -> bool:
    """Whether folders are mere prefixes there, and an object appears only once it is whole."""
    return bool({"s3", "gs", "gcs"} & protocols(filesystem))


def protocols(filesystem: Any) -> set[str]:
    return {filesystem.protocol} if isinstance(filesystem.protocol, str) else set(filesystem.protocol)


def redacted(text: Location) -> str:
    """A path, a URL or a text with URLs in it, without passwords and query strings."""
    text = re.sub(r"(://[^/:@\s]*):(?!\d+(?:/|$))\S*@", r"\1@", os.fspath(text))
    text = re.sub(r"(https?://)[^/\s]*@", r"\1", text)  # A token may stand in for the user's name.
    # A question mark with no `=` after it is part of a glob.
    return re.sub(r"(://[^?\s]*)\?(?:[\w.%-]+&)*[\w.%-]+=[^\s'\"]*", r"\1", text)


@contextmanager
def storage_errors(url: Location, verb: str = "read", kind: type[MidpathError] = InputError) -> Iterator[None]:
    """Turn a failure of the storage into `kind`, with one line that names `url` and holds no secret."""
    try:
        yield
    except Exception as error:
        if not is_storage_failure(error):
            raise
        raise kind(f"Cannot {verb} {redacted(url)}: {failure_reason(error, url)}.") from None


def is_storage_failure(error: BaseException) -> bool:
    packages = {kind.__module__.partition(".")[0] for kind in type(error).__mro__}
    return isinstance(error, OSError) or bool(packages & _CLIENT_PACKAGES)


def failure_reason(error: BaseException, url: Location) -> str:
    """Why `url` could not be used and, where it is known, the remedy. It has no closing full stop."""
    # Filesystems wrap their client's exception, which says more.
    for cause in filter(None, (error.__cause__, error)):
        response = getattr(cause, "response", None)
        code = response.get("Error", {}).get("Code") if isinstance(response, dict) else type(cause).__name__
        for codes, reason in _S3_FAULTS.items():
            if code in codes.split("|"):
                endpoint = redacted(getattr(cause, "kwargs", {}).get("endpoint_url", "the server"))
                return reason.format(endpoint="/".join(endpoint.split("/")[:3]))
        if type(cause).__name__ == "ClientResponseError":
            return f"the server answered with status {getattr(cause, 'status', '')}. Check the URL and your access"
        if type(cause).__name__.startswith("ClientConnector"):
            return "no answer from the server. Check the URL and the network"
    if isinstance(error, FileNotFoundError) and not error.strerror:
        return "there is no such file. Check the path"
    return _one_line(error, os.fspath(url))


def _one_line(error: BaseException, url: str) -> str:
    text = redacted(getattr(error, "strerror", None) or str(error) or type(error).__name__)
    secrets = re.findall(r"://[^/:@]*:(\S+)@", url) + re.findall(r"[?&][\w.%-]+=([^&]{8,})", url)
    secrets += [value for name, value in os.environ.items() if re.match("AWS_.*(KEY|KEY_ID|TOKEN)$", name)]
    for secret in filter(None, secrets):
        text = text.replace(secret, "***")
    return " ".join(text.split()).rstrip(".")


def is_hidden(name: str) -> bool:
    """Whether readers skip this name, as that of a marker or a checksum. `_day=1` is a partition, and is not hidden."""
    return name.startswith(".") or (name.startswith("_") and "=" not in name) or name.endswith("_$folder$")


def is_skipped(path: str, source: str) -> bool:
    """Whether readers skip `path`, because it has a hidden name that the user's `source` does not spell out."""
    return any(map(is_hidden, set(path.split("/")) - set(source.split("/"))))
