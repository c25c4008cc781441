"""A record of every job on disk, from which a stopped run resumes."""

from qopula_runtime.journal.directory import FORMAT, Journal
from qopula_runtime.journal.ledger import Ledger, Record

__all__ = ["FORMAT", "Journal", "Ledger", "Record"]
