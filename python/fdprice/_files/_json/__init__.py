"""Trade files: contracts and models as versioned JSON."""

from fdprice._files._json._documents import decode_trade, from_json, read_document, to_json
from fdprice._files._json._scanner import MAX_FIELD_LENGTH, Scanner

__all__ = ["MAX_FIELD_LENGTH", "Scanner", "decode_trade", "from_json", "read_document", "to_json"]
