import click

from pacecast.cli.logs import printing_result


@click.command()
@click.argument("file")
def keygen(file: str) -> None:
    """Make a key for --key-file.

    Copy FILE to the sender and to every receiver by a safe route, such as scp.
    """
    from pacecast.channel.local.keys import write_key
    from pacecast.protocol.machine import printable

    write_key(file)
    with printing_result():
        print(f"Wrote {printable(file)}. Copy it to every host, and keep it secret.")
