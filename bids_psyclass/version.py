"""The versions of the program and of what it stores."""

__version__ = "0.3.0"

#: Version of the derivative files. Raise it, and add a migration, when their meaning changes.
FORMAT_VERSION = 1

#: Version of the config file's keys.
CONFIG_VERSION = 1
