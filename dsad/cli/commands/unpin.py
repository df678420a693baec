"""`dsad unpin`: serve the latest model again."""

from dsad.cli.network_options import TlsDir
from dsad.cli.remote import AgentUrls, call
from dsad.cli.terminal import printable, show


def command(urls: AgentUrls, tls_dir: TlsDir = None) -> None:
    """Have agents serve their latest model again."""
    for url in urls:
        call(url, tls_dir, "DELETE", "/v1/model/pin")
        show(printable(f"{url} serves its latest model"))
