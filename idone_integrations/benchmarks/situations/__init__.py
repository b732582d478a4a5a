"""The suite of situations: a search for the cases in which TPE is ahead."""
