"""What it takes to open the pickles of earlier releases. Nothing else imports this package."""
