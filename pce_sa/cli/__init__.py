"""The `pce-sa` command."""

from pce_sa.cli.commands import main as main
