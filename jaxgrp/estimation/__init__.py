"""From a history to estimates."""
