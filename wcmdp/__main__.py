"""``python -m wcmdp``."""

from wcmdp.cli import main

if __name__ == "__main__":
    main()
