"""What may name a device, and what may be its address."""

from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from dsad_errors import InputError
from dsad_errors.limits import MAX_ID_LENGTH

MAX_URL_LENGTH = 512


def check_device_id(device: str) -> str:
    """Any printable text will do, because devices are named after files and after cells of a column."""
    if not 1 <= len(device) <= MAX_ID_LENGTH:
        raise InputError(f"a device id has 1 to {MAX_ID_LENGTH} characters; {device!r:.40} has {len(device)}")
    if not device.isprintable():
        raise InputError(f"device id {device!r} holds a character that cannot be printed")
    if device != device.strip():
        raise InputError(f"device id {device!r} begins or ends with a space")
    return device


def check_url(url: str) -> str:
    """The base URL of an agent or a coordinator, without a closing slash."""
    url = url.strip()
    if "@" in url or "?" in url or "#" in url:
        # Not echoed: these are the parts where a secret would stand.
        raise InputError("a URL may not hold a user name, a password or a query; set DSAD_TOKEN instead")
    try:
        parts = urlsplit(url)
        host = (parts.hostname or "").encode("idna")
        usable = parts.scheme in ("http", "https") and bool(host) and parts.port != 0
    except ValueError:
        usable = False
    if not usable or len(url) > MAX_URL_LENGTH or " " in url or not url.isprintable():
        raise InputError(f"{url!r:.80} is not a URL like http://HOST:PORT or https://HOST:PORT")
    return parts._replace(path=parts.path.rstrip("/")).geturl()


DeviceId = Annotated[str, AfterValidator(check_device_id)]
Url = Annotated[str, AfterValidator(check_url)]
