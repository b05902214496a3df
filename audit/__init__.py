"""The manifest, the ledger, the store and their verification."""
