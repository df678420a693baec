# Written by `dsad init`. Do not edit: put your changes in kustomization.yaml.
# Checksum: 4c94d403a1398d62
apiVersion: v1
kind: Namespace
metadata:
  name: plant
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: network
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
data:
  network.toml: |
    [model]
    target = "level"
    tau = [
        0.1,
        0.5,
        0.9,
    ]

    [network]
    min_rows = 20
    min_new_rows = 10

    [agents]
    a = "https://a:8100"
    b = "https://b:8100"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: agents
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dsad
  policyTypes:
  - Ingress
  ingress:
  - ports:
    - protocol: TCP
      port: 8100
---
apiVersion: v1
kind: PersistentVolume
metadata:
  name: plant-data-bf27ea6a
spec:
  accessModes:
  - ReadOnlyMany
  storageClassName: plant-data-bf27ea6a
  capacity:
    storage: "1Mi"
  hostPath:
    path: /var/lib/dsad-data
    type: Directory
  persistentVolumeReclaimPolicy: Retain
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data-bf27ea6a
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
spec:
  accessModes:
  - ReadOnlyMany
  storageClassName: plant-data-bf27ea6a
  resources:
    requests:
      storage: "1Mi"
  volumeName: plant-data-bf27ea6a
---
apiVersion: v1
kind: Service
metadata:
  name: a
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
    dsad.internal/device: a
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dsad
    app.kubernetes.io/instance: a
  ports:
  - name: https
    port: 8100
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: a
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
    dsad.internal/device: a
spec:
  serviceName: a
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: dsad
      app.kubernetes.io/instance: a
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dsad
        app.kubernetes.io/instance: a
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: agent
        image: dsad:latest
        imagePullPolicy: IfNotPresent
        args:
        - agent
        env:
        - name: DSAD_ID
          value: a
        - name: DSAD_CONFIG
          value: /etc/dsad/network.toml
        - name: DSAD_TLS_DIR
          value: /run/dsad
        - name: DSAD_TOKEN_FILE
          value: /run/dsad/token
        - name: DSAD_READ_TOKEN_FILE
          value: /run/dsad/read-token
        - name: DSAD_WINDOW_ROWS
          value: "100000"
        - name: DSAD_DATA
          value: /data/a.csv
        - name: DSAD_STATUS_LISTEN
          value: '[::]:8080'
        ports:
        - name: https
          containerPort: 8100
        startupProbe:
          httpGet:
            path: /healthz
            port: https
            scheme: HTTPS
          timeoutSeconds: 5
          periodSeconds: 5
          failureThreshold: 120
        livenessProbe:
          httpGet:
            path: /healthz
            port: https
            scheme: HTTPS
          timeoutSeconds: 5
          periodSeconds: 20
        resources:
          requests:
            cpu: "100m"
            memory: "128Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
        volumeMounts:
        - name: config
          mountPath: /etc/dsad
          readOnly: true
        - name: secrets
          mountPath: /run/dsad
          readOnly: true
        - name: state
          mountPath: /var/lib/dsad
        - name: tmp
          mountPath: /tmp
        - name: data
          mountPath: /data
          readOnly: true
      volumes:
      - name: config
        configMap:
          name: network
      - name: secrets
        secret:
          secretName: a
          defaultMode: 288
      - name: tmp
        emptyDir: {}
      - name: data
        persistentVolumeClaim:
          claimName: data-bf27ea6a
          readOnly: true
      nodeSelector:
        plant.internal/a: 'true'
  volumeClaimTemplates:
  - metadata:
      name: state
    spec:
      accessModes:
      - ReadWriteOnce
      resources:
        requests:
          storage: "2Gi"
---
apiVersion: v1
kind: Service
metadata:
  name: b
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
    dsad.internal/device: b
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dsad
    app.kubernetes.io/instance: b
  ports:
  - name: https
    port: 8100
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: b
  namespace: plant
  labels:
    app.kubernetes.io/name: dsad
    dsad.internal/device: b
spec:
  serviceName: b
  replicas: 1
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: dsad
      app.kubernetes.io/instance: b
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dsad
        app.kubernetes.io/instance: b
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
      - name: agent
        image: dsad:latest
        imagePullPolicy: IfNotPresent
        args:
        - agent
        env:
        - name: DSAD_ID
          value: b
        - name: DSAD_CONFIG
          value: /etc/dsad/network.toml
        - name: DSAD_TLS_DIR
          value: /run/dsad
        - name: DSAD_TOKEN_FILE
          value: /run/dsad/token
        - name: DSAD_READ_TOKEN_FILE
          value: /run/dsad/read-token
        - name: DSAD_WINDOW_ROWS
          value: "100000"
        - name: DSAD_DATA
          value: /data/b.csv
        - name: DSAD_STATUS_LISTEN
          value: '[::]:8080'
        ports:
        - name: https
          containerPort: 8100
        startupProbe:
          httpGet:
            path: /healthz
            port: https
            scheme: HTTPS
          timeoutSeconds: 5
          periodSeconds: 5
          failureThreshold: 120
        livenessProbe:
          httpGet:
            path: /healthz
            port: https
            scheme: HTTPS
          timeoutSeconds: 5
          periodSeconds: 20
        resources:
          requests:
            cpu: "100m"
            memory: "128Mi"
        securityContext:
          allowPrivilegeEscalation: false
          readOnlyRootFilesystem: true
          capabilities:
            drop:
            - ALL
        volumeMounts:
        - name: config
          mountPath: /etc/dsad
          readOnly: true
        - name: secrets
          mountPath: /run/dsad
          readOnly: true
        - name: state
          mountPath: /var/lib/dsad
        - name: tmp
          mountPath: /tmp
        - name: data
          mountPath: /data
          readOnly: true
      volumes:
      - name: config
        configMap:
          name: network
      - name: secrets
        secret:
          secretName: b
          defaultMode: 288
      - name: tmp
        emptyDir: {}
      - name: data
        persistentVolumeClaim:
          claimName: data-bf27ea6a
          readOnly: true
      nodeSelector:
        plant.internal/b: 'true'
  volumeClaimTemplates:
  - metadata:
      name: state
    spec:
      accessModes:
      - ReadWriteOnce
      resources:
        requests:
          storage: "2Gi"
