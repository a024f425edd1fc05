"""The `pce-sa` command."""

from pce_sa.cli.app import main as main
