"""The image's health check: asks /healthz on the port of DSAD_LISTEN, over TLS if DSAD_TLS_DIR is set."""

import http.client
import os
import ssl
import sys

from_loopback = {"host": "127.0.0.1", "port": int(os.environ["DSAD_LISTEN"].rpartition(":")[2]), "timeout": 8}
if tls_dir := os.environ.get("DSAD_TLS_DIR"):
    # The certificate is verified, so an expired one makes the container unhealthy.
    context = ssl.create_default_context(cafile=os.path.join(tls_dir, "ca.crt"))
    context.check_hostname = False
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # the agent itself does not ask for more
    connection = http.client.HTTPSConnection(**from_loopback, context=context)
else:
    connection = http.client.HTTPConnection(**from_loopback)

try:
    connection.request("GET", "/healthz")
    sys.exit(connection.getresponse().status != 200)
except (OSError, http.client.HTTPException) as error:
    sys.exit(f"no answer from /healthz: {error}")
