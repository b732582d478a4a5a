"""The trials of one study: how each ended, which are eligible today, and which lead."""
