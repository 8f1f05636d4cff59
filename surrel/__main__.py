"""`python -m surrel`."""

from surrel.cli.main import app

app(prog_name="surrel")
