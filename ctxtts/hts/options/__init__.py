"""What an HTS program is told: flags, configuration files and edit scripts."""
