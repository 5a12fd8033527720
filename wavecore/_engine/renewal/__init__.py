"""Starting and pacing a run whose past matters in detail: a renewal equation, or a delay with a long tail."""
