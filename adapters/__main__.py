"""`python -m alspt_stream.adapters` is `alspt`."""

from alspt_stream.adapters._cli.main import main

if __name__ == "__main__":
    main()
