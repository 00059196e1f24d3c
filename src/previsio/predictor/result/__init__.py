"""From a forecast to what a user is given: tables, paths and a verdict."""
