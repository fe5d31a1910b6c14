package talus;

import java.nio.charset.StandardCharsets;

/** A bad URI, a snapshot that failed, or a platform that Talus cannot run on. */
public final class TalusException extends RuntimeException {
  private static final long serialVersionUID = 1;

  TalusException(String message, Throwable cause) {
    super(message, cause);
  }

  TalusException(String message) {
    super(message);
  }

  /** Called from native code. */
  TalusException(byte[] message) {
    super(new String(message, StandardCharsets.UTF_8));
  }
}
