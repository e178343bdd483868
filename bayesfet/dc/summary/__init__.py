"""From a posterior to tables and a verdict."""
