"""Its content is in `hil.scenario.plugin_files`."""

from hil.scenario.plugin_files import digest_of as digest_of
